import { readdir, readFile, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { codeOf, messageOf } from '../data/errors.ts';
import { buildConnection } from './build/connection.ts';
import { buildDestination, buildFileSource } from './build/endpoints.ts';
import { buildScenario } from './build/scenario.ts';
import { buildGeneral, buildMail, buildMonitor, buildWeb } from './build/service.ts';
import { checkSharedFiles } from './build/shared-files.ts';
import { isEncrypted, KEY_FILE, readKey } from './encryption.ts';
import { entriesInForce, type Entry, readEntries } from './entries.ts';
import { EntryIndex } from './entry-index.ts';
import type { AgentConfig } from './model.ts';
import { ConfigError, type Problem, Problems } from './problems.ts';
import { decodeProperties } from './properties.ts';
import { type Origin, Reader } from './reader.ts';
import { Redactor } from './redactor.ts';
import { type Part, remember } from './secrets.ts';
import type { XmlScenario } from './xml/job.ts';
import type { Shelf } from './xml/library.ts';

export { ConfigError, describeProblem, type Problem } from './problems.ts';

export interface LoadOptions {
  home: string;
  /** Relative to the current folder, as `home` is. Default: `config/integration-agent.properties` in the home. */
  file?: string;
  /** For `${env:NAME}`. Default: the process's. */
  env?: Record<string, string | undefined>;
  /** For work that logs in nowhere: a password's `${env:NAME}` need not be set. */
  passwordsOptional?: boolean;
  /** The XML files, as `config.files` gave them. Default: they are read from the disk. */
  files?: Record<string, string>;
}

export interface LoadedConfig {
  config: AgentConfig;
  warnings: Problem[];
}

const MAX_FILE_BYTES = 4 * 1024 * 1024;

export function configPath({ home, file }: LoadOptions): string {
  return resolve(file ?? join(home, 'config', 'integration-agent.properties'));
}

/** Throws a `ConfigError` with every fault. It fetches no secret: see `resolveSecrets`. */
export async function loadConfig(options: LoadOptions): Promise<LoadedConfig> {
  const { config, warnings } = await parseConfig(await readText(configPath(options)), options);
  return { config, warnings: [...warnings, ...(await javaLeftovers(config.home))] };
}

export async function parseConfig(text: string, options: LoadOptions): Promise<LoadedConfig> {
  const home = resolve(options.home);
  const file = configPath(options);
  const problems = new Problems(file);
  const written = readEntries(text, problems);
  const origin: Origin = {
    home,
    file,
    entries: new EntryIndex(entriesInForce(written, problems)),
    env: options.env ?? process.env,
    passwordsOptional: options.passwordsOptional,
    localKey: await localKeyFor(written, home),
    redactor: new Redactor(),
  };
  const used = new Set<Entry>();
  const part = <P extends Part | undefined>(build: (reader: Reader) => P): P => {
    const reader = new Reader(origin, problems, 'later');
    const built = build(reader);
    if (built) remember(built, { origin, entries: [...reader.used], build });
    for (const entry of reader.used) used.add(entry);
    return built;
  };

  const general = new Reader(origin, problems, 'never');
  const files: AgentConfig['files'] = {};
  const xmlScenarios = await readXmlScenarios(general, { given: options.files, read: files });
  const inXml = xmlScenarios.flatMap(({ entries }) => entries);
  for (const entry of inXml) origin.entries.add(entry);
  origin.localKey ??= await localKeyFor(inXml, home);
  const config: AgentConfig = {
    home,
    file,
    text,
    files,
    ...buildGeneral(general),
    scenarios: origin.entries
      .owners('scenario')
      .map((name) => part((reader) => buildScenario(reader, name)))
      .concat(xmlScenarios.map(({ build }) => part(build))),
    web: part(buildWeb),
    monitor: part(buildMonitor),
    mail: part(buildMail),
    redact: origin.redactor.redact,
  };
  checkSharedFiles(general, config.scenarios);
  checkTheRest(new Reader(origin, problems, 'later'), used);
  const warnings = problems.conclude(Object.keys(files));
  remember(config, { origin, entries: [...written, ...inXml] });
  return { config, warnings };
}

async function readXmlScenarios(
  reader: Reader,
  texts: Pick<Shelf, 'given' | 'read'>,
): Promise<XmlScenario[]> {
  const names = reader.origin.entries.owners('etl.config');
  if (names.length === 0) return [];
  const { readXmlScenario } = await import('./xml/job.ts');
  return names.map((name) => readXmlScenario(reader, name, texts));
}

/** What no scenario uses is checked too, so that a fault does not wait for the day it is needed. */
function checkTheRest(reader: Reader, used: Set<Entry>): void {
  const { entries } = reader.origin;
  const isIdle = (prefix: string): boolean => {
    const url = entries.get(`${prefix}.url`);
    return url !== undefined && !used.has(url);
  };
  // Any dialect will do: the scenario that comes to use an odbc: URL names the real one.
  for (const prefix of ['source', 'snowflake'].filter(isIdle)) buildConnection(reader, prefix, 'postgres');
  for (const name of entries.owners('destination')) {
    if (isIdle(`destination.${name}`)) buildDestination(reader, name, 'postgres');
  }
  for (const name of entries.owners('file.source')) {
    if (isIdle(`file.source.${name}`)) buildFileSource(reader, name);
  }
  for (const entry of entries.all()) reader.read(entry, entry.declared.type.parse);
}

async function localKeyFor(entries: Entry[], home: string): Promise<Buffer | undefined> {
  if (!entries.some(({ value }) => isEncrypted(value))) return undefined;
  return readKey(home).catch((error: unknown) => {
    throw new ConfigError([{ file: join(home, KEY_FILE), message: messageOf(error) }]);
  });
}

async function readText(file: string): Promise<string> {
  let message: string;
  try {
    const { size } = await stat(file);
    if (size <= MAX_FILE_BYTES) return decodeProperties(await readFile(file)).text;
    message = 'A configuration has at most 4 MB. Check that this is the right file.';
  } catch (error) {
    message =
      codeOf(error) === 'ENOENT'
        ? 'There is no such file. Run `integration-agent init`, or point to yours with --home or --config.'
        : `Cannot read it: ${messageOf(error)}. Name a properties file that this user may read.`;
  }
  throw new ConfigError([{ file, message }]);
}

/** The old agent's drivers, libraries and log settings. */
async function javaLeftovers(home: string): Promise<Problem[]> {
  const list = (folder: string): Promise<string[]> => readdir(join(home, folder)).catch(() => []);
  const [top, config, lib] = await Promise.all([list('.'), list('config'), list('lib')]);
  const isLog4j = (name: string): boolean => /^log4j.*\.(properties|xml)$/.test(name);
  const logs = [...top.filter(isLog4j), ...config.filter(isLog4j).map((name) => join('config', name))];
  const folders = [
    ...top.filter((name) => name === 'jdbc'),
    ...(lib.some((name) => name.endsWith('.jar')) ? ['lib'] : []),
  ];
  return [
    ...folders.map((name) => ({
      file: join(home, name),
      message: 'Ignored: the drivers are built in. You can remove this folder.',
    })),
    ...logs.map((name) => ({
      file: join(home, name),
      message: 'Ignored: set etl.log.level instead. You can remove this file.',
    })),
  ];
}
