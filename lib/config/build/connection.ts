import { isSecretParameter } from '../embedded-secrets.ts';
import { CONNECTION_KEYS } from '../keys/endpoint-keys.ts';
import type { Connection, Engine } from '../model.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';
import { type DatabaseUrl, engineNamedIn, parseDatabaseUrl } from '../urls/database-url.ts';
import { listedParameters } from '../urls/parts.ts';

/** Stands in for a URL that is faulty or still a secret. */
const UNKNOWN: DatabaseUrl = { address: { kind: 'server', host: '' }, parameters: {} };

/** `dialect` counts only for an `odbc:` URL. */
export function buildConnection(reader: Reader, prefix: string, dialect?: Engine): Connection {
  const keys = new Section(reader, CONNECTION_KEYS, prefix);
  const [urlEntry, paramsEntry] = [keys.entry('url'), keys.entry('params')];
  if (!urlEntry) keys.fault('url', 'It is missing. Add it, as in jdbc:postgresql://host:5432/database.');
  const params = paramsEntry && reader.readUrl(paramsEntry, listedParameters);
  const url =
    (urlEntry && reader.readUrl(urlEntry, (text) => parseDatabaseUrl(text, reader.origin.home, params))) ??
    UNKNOWN;

  const isOdbc = url.address.kind === 'odbc';
  const hinted = engineNamedIn(keys.get('driver'));
  const engine = isOdbc ? (dialect ?? url.engine ?? hinted) : (url.engine ?? hinted);
  const unresolved = urlEntry && reader.waits(urlEntry);
  if (isOdbc && !engine && !unresolved) {
    const key = prefix.endsWith('source') ? 'sourceetldriver' : 'etldriver';
    keys.fault(
      'url',
      `An odbc: URL needs a dialect. Add one, as in scenario.NAME.${key}=Db2Driver or ${prefix}.driver=db2.`,
    );
  }
  reader.conceal(url.password);
  for (const [name, value] of Object.entries(url.parameters))
    if (isSecretParameter(name)) reader.conceal(value);
  return {
    prefix,
    engine: engine ?? 'postgres',
    address: url.address,
    user: keys.get('userid') ?? url.user,
    password: keys.get('password') ?? url.password,
    parameters: url.parameters,
    initSql: keys.get('init.sql'),
    autoCommit: keys.get('auto.commit'),
    readOnly: keys.get('readonly'),
    rowSecurity: keys.get('row.security'),
    privateKey: keys.keyOrPath('private.key'),
    privateKeyPassphrase: keys.get('private.key.passphrase'),
    unresolved: unresolved || undefined,
  };
}
