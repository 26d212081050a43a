import pLimit from 'p-limit';
import { datasetsAndDefaults } from '../config/datasets.ts';
import type { Connection, Dataset, Location, Scenario } from '../config/model.ts';
import { resolveSecrets, type FetchSecret } from '../config/secrets.ts';
import type { MonitorSettings } from '../config/service-model.ts';
import { AgentError, messageOf } from '../data/errors.ts';
import { activityOf } from '../databases/activity.ts';
import type { Database } from '../databases/database.ts';
import { openDatabase } from '../databases/registry.ts';
import { openStore } from '../stores/registry.ts';
import type { CheckResult, Host } from './host.ts';
import { nowOf } from './job.ts';
import { lookbackRules } from './lookback.ts';
import { checkPositions } from './reconcile/position-check.ts';
import { tryReading, tryRemoving, tryWriting } from './rights.ts';
import { storeMemory } from './store-memory.ts';
import { watermarkFault, withTables } from './tables/discovery.ts';
import { openRememberingTls } from './tls-memory.ts';
import { openTransactions } from './watermark/transactions.ts';

const CONNECTIONS_AT_ONCE = 8;
/** A session holds its locks on the tables that it has tried until it ends. */
const DATASETS_A_SESSION = 25;
const SECONDS_A_DATABASE = 60;

/** One set of keys, with all that is asked of it. */
type Endpoint = DatabaseEndpoint | StoreEndpoint;

interface DatabaseEndpoint {
  connection: Connection;
  /** Whose state knows whether the server has had TLS. */
  scenario?: string;
  reads: { scenario: Scenario; dataset: Dataset }[];
  writes: Dataset[];
  receipts?: boolean;
}

interface StoreEndpoint {
  location: Location;
  needs: 'listing' | 'removing' | 'writing';
  /** Whose state knows the server's host key. */
  scenario?: string;
}

/** Tries each connection of these parts once, and leaves nothing behind. */
export async function checkConnections(
  host: Host,
  parts: (Scenario | MonitorSettings)[],
  fetchSecret: FetchSecret,
): Promise<CheckResult[]> {
  const endpoints = new Map<string, Endpoint>();
  const findings: CheckResult[] = [];
  const scenarios: Scenario[] = [];
  for (const part of parts) {
    try {
      const resolved = await resolveSecrets(part, fetchSecret);
      if ('datasets' in resolved) scenarios.push(await withFoundTables(host, resolved, findings));
      const found =
        'datasets' in resolved ? scenarioEndpoints(scenarios.at(-1)!) : monitorEndpoints(resolved);
      for (const endpoint of found) gather(endpoints, endpoint);
    } catch (error) {
      const connection = 'datasets' in part ? `scenario.${part.name}` : 'monitor';
      findings.push({ connection, target: 'its secrets', ...failure(host, error) });
    }
  }
  const limit = pLimit(CONNECTIONS_AT_ONCE);
  const results = [...endpoints.values()].map((endpoint) =>
    limit(() => ('connection' in endpoint ? checkDatabase(host, endpoint) : checkStore(host, endpoint))),
  );
  const tried = await Promise.all(results);
  const reachable = new Set(tried.filter(({ ok }) => ok).map(({ connection }) => connection));
  const positions = await Promise.all(scenarios.map((each) => limit(checkPositions, host, each, reachable)));
  return [...findings, ...tried, ...positions.flat()];
}

/** If its tables cannot be listed, the scenario's connections are tried all the same. */
async function withFoundTables(host: Host, scenario: Scenario, findings: CheckResult[]): Promise<Scenario> {
  const named = { connection: `scenario.${scenario.name}`, target: 'its tables' };
  const warnings: string[] = [];
  const emit: Host['emit'] = (event) => event.type === 'warning' && warnings.push(event.message);
  try {
    const found = await withTables({ ...host, emit, retryDelaysMs: [] }, scenario);
    if (warnings.length > 0)
      findings.push({ ...named, ok: !watermarkFault(found), message: warnings.join('\n') });
    return found;
  } catch (error) {
    const result = failure(host, error);
    // The source's own result tells why it cannot be reached.
    if (result.step === undefined || result.step === 'rights') findings.push({ ...named, ...result });
    return scenario;
  }
}

function* scenarioEndpoints(whole: Scenario): Iterable<Endpoint> {
  const { name: scenario, datasets, tables, xml } = whole;
  for (const each of xml?.connections.values() ?? []) {
    if (each.kind === 'database') yield { scenario, connection: each.connection, reads: [], writes: [] };
    else yield { location: each.location, needs: each.isDestination ? 'writing' : 'listing', scenario };
  }
  if (tables) yield { scenario, connection: tables.connection, reads: [], writes: [] };
  for (const dataset of datasets) {
    const { source } = dataset;
    if (source.kind === 'query')
      yield { scenario, connection: source.connection, reads: [{ scenario: whole, dataset }], writes: [] };
    else {
      // A server may let an account remove files and not write them, so only a local folder can be tried.
      const removes = source.action === 'move' && source.location.transport === 'file';
      yield { location: source.location, needs: removes ? 'removing' : 'listing', scenario };
    }
  }
  for (const dataset of datasetsAndDefaults(whole)) {
    const writes = datasets.filter((each) => each === dataset);
    for (const destination of dataset.destinations) {
      if (destination.kind === 'database') {
        yield {
          scenario,
          connection: destination.connection,
          reads: [],
          writes,
          receipts: destination.receipts,
        };
        continue;
      }
      yield { location: destination.location, needs: 'writing', scenario };
      if (destination.snowflake)
        yield { scenario, connection: destination.snowflake.connection, reads: [], writes: [] };
    }
  }
}

function* monitorEndpoints({ connection, bucket }: MonitorSettings): Iterable<Endpoint> {
  if (connection) yield { connection, reads: [], writes: [] };
  if (bucket) yield { location: bucket.location, needs: 'writing' };
}

function gather(endpoints: Map<string, Endpoint>, endpoint: Endpoint): void {
  const { prefix } = 'connection' in endpoint ? endpoint.connection : endpoint.location;
  const known = endpoints.get(prefix);
  if (!known) endpoints.set(prefix, endpoint);
  else if ('connection' in known && 'connection' in endpoint) {
    known.reads.push(...endpoint.reads);
    known.writes.push(...endpoint.writes);
  }
}

async function checkDatabase(host: Host, endpoint: DatabaseEndpoint): Promise<CheckResult> {
  const { connection } = endpoint;
  const named = { connection: connection.prefix, target: host.config.redact(addressOf(connection)) };
  const warnings = new Set<string>();
  try {
    await tryDatasets(host, endpoint, (message) => void warnings.add(message));
    return { ...named, ok: true, message: host.config.redact([...warnings].join('\n')) || undefined };
  } catch (error) {
    return { ...named, ...failure(host, error) };
  }
}

async function tryDatasets(
  host: Host,
  { connection, scenario: owner, reads, writes, receipts = false }: DatabaseEndpoint,
  warn: (message: string) => void,
): Promise<void> {
  const count = Math.max(reads.length, writes.length);
  const end = nowOf(host) + SECONDS_A_DATABASE * 1000;
  let tried = 0;
  do {
    const group = <T>(all: T[]): T[] => all.slice(tried, tried + DATASETS_A_SESSION);
    const memory = owner === undefined ? undefined : storeMemory(host.state, owner);
    const db = await openRememberingTls(host.connectors ?? { openDatabase }, connection, { warn }, memory);
    try {
      if (tried === 0 && reads.some(({ dataset }) => looksBack(dataset)))
        await trySeeingTransactions(db, connection, warn);
      for (const { scenario, dataset } of group(reads)) await tryReading(db, scenario, dataset);
      await tryWriting(db, group(writes), receipts);
    } finally {
      await db.close();
    }
    tried += DATASETS_A_SESSION;
  } while (tried < count && nowOf(host) < end);
  if (tried < count)
    warn(
      `Only the first ${tried} of ${count} datasets were tried, as that took over ${SECONDS_A_DATABASE} s.`,
    );
}

function looksBack(dataset: Dataset): boolean {
  return dataset.source.kind === 'query' && lookbackRules(dataset, dataset.source).by !== undefined;
}

async function trySeeingTransactions(
  db: Database,
  { user }: Connection,
  warn: (message: string) => void,
): Promise<void> {
  const grant = activityOf(db.dialect.engine).grant?.(user ?? 'USER');
  if (grant === undefined || (await openTransactions(db))) return;
  warn(
    'This account cannot see open transactions, so a row is missed if its transaction outlasts the lookback and ' +
      `two runs. To mend that: ${grant}`,
  );
}

async function checkStore(host: Host, { location, needs, scenario }: StoreEndpoint): Promise<CheckResult> {
  const named = { connection: location.prefix, target: location.transport as string };
  try {
    const memory = scenario === undefined ? undefined : storeMemory(host.state, scenario);
    const store = await (host.connectors ?? { openStore }).openStore(location, { memory });
    named.target = host.config.redact(store.description);
    try {
      await (needs === 'writing' || store.request ? store.check() : store.list(() => false));
      if (needs === 'removing') await tryRemoving(store);
    } finally {
      await store.close();
    }
    return { ...named, ok: true };
  } catch (error) {
    return { ...named, ...failure(host, error) };
  }
}

/** An ODBC connection string is never shown: a password may stand in it under any name. */
function addressOf({ engine, address }: Connection): string {
  if (address.kind === 'embedded') return address.folder;
  if (address.kind === 'odbc') return `${engine} by ODBC`;
  const { host, port, database } = address;
  return `${host}${port ? `:${port}` : ''}${database ? `/${database}` : ''}`;
}

function failure(host: Host, error: unknown): Pick<CheckResult, 'ok' | 'step' | 'message'> {
  const step = error instanceof AgentError ? error.step : undefined;
  return { ok: false, step, message: host.config.redact(messageOf(error)) };
}
