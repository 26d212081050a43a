import { basename, dirname } from 'node:path';
import { buildConnection } from '../build/connection.ts';
import { buildLocation, splitFileName } from '../build/location.ts';
import type { Entry } from '../entries.ts';
import { CONNECTION_KEYS, XML_CONNECTION_KEYS } from '../keys/endpoint-keys.ts';
import { connector, formatParameters } from '../keys/value-types.ts';
import type { FormatSettings, Transport } from '../model.ts';
import { BadValue } from '../problems.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';
import { engineNamedIn } from '../urls/database-url.ts';
import { transportOf } from '../urls/location-url.ts';
import type { Element } from './element.ts';
import type { FileUse, XmlConnection } from './model.ts';
import { localFolder, localPath, withHome } from './paths.ts';

const KEY_OF_TAG = {
  url: 'url',
  userid: 'userid',
  password: 'password',
  params: 'params',
  sql: 'init.sql',
} as const;

/** A connection that `active.connections` gives a name, before its secrets are known. */
export interface ActiveConnection {
  prefix: string;
  isDestination: boolean;
  /** Unset for a database. */
  files?: { format: FormatSettings; transport: Transport; namesFolder: boolean };
}

/**
 * Each connection's values become entries like those of the properties file. So references, encrypted values,
 * masking and the moving of secrets work for them as for any other.
 */
export function readConnections(
  root: Element,
  owner: string,
  home: string,
): { entries: Entry[]; active: Map<string, ActiveConnection> } {
  const entries: Entry[] = [];
  const declared = new Map<string, Element>();
  const prefixOf = (alias: string): string => `etl.config.${owner}.connection.${alias}`;
  for (const element of root.list('connections')) {
    const alias = element.attribute('alias');
    element.ignore('driver connector');
    if (!alias) element.fault('A connection needs a name. Add alias="…".');
    else if (declared.has(alias)) element.fault(`A second connection has the alias ${alias}. Rename one.`);
    else {
      declared.set(alias, element);
      entries.push(...entriesOf(element, prefixOf(alias), owner, home));
    }
  }

  const byAlias = new Map<string, ActiveConnection>();
  const active = new Map<string, ActiveConnection>();
  for (const { use, name, isDestination } of usesIn(root.child('active.connections'))) {
    const alias = use.attribute('alias') ?? '';
    const element = declared.get(alias);
    if (!element)
      use.fault(`No connection has the alias "${alias}". Use one of: ${[...declared.keys()].join(', ')}.`);
    const connection = byAlias.get(alias) ?? {
      prefix: prefixOf(alias),
      isDestination,
      files: element && filesOf(element),
    };
    connection.isDestination ||= isDestination;
    byAlias.set(alias, connection);
    if ((active.get(name) ?? connection) !== connection)
      use.fault(`Another connection is named ${name} already. Add name="…".`);
    active.set(name, connection);
  }
  return { entries, active };
}

function* usesIn(section?: Element): Iterable<{ use: Element; name: string; isDestination: boolean }> {
  for (const use of section?.list('sourses', 'sources') ?? [])
    yield { use, name: use.attribute('name') ?? 'source', isDestination: false };
  const single = section?.child('destination');
  single?.ignore('@name');
  if (single) yield { use: single, name: 'dest', isDestination: true };
  for (const use of section?.list('destinations') ?? [])
    yield { use, name: use.attribute('name') ?? 'dest', isDestination: true };
}

function entriesOf(connection: Element, prefix: string, owner: string, home: string): Entry[] {
  return Object.entries(KEY_OF_TAG).flatMap(([tag, ending]) => {
    const element = connection.child(tag);
    const text = element?.content.trim();
    if (!element || !text) return [];
    const isPath = holdsFiles(connection) && !transportOf(text) && !text.startsWith('${');
    const value = tag !== 'url' ? text : isPath ? localPath(text, home, 'data') : withHome(text, home);
    const { start, end, place } = element;
    const key = `${prefix}.${ending}`;
    const known = { group: 'etl.config' as const, owner, canonical: key, declared: CONNECTION_KEYS[ending] };
    return {
      ...place,
      ...known,
      key,
      value,
      start,
      end,
      trailingSpace: '',
      lostBackslash: false,
      badEscape: false,
    };
  });
}

function holdsFiles(connection: Element): boolean {
  return !/(^|\.)SqlConnector$/.test(connection.text('connector') ?? 'SqlConnector');
}

function filesOf(connection: Element): ActiveConnection['files'] {
  const url = connection.text('url') ?? '';
  if (holdsFiles(connection)) {
    const parameters = formatParameters.parse(connection.text('params') ?? '');
    const format = formatOf(connection.child('connector')!, connection.text('connector')!, parameters);
    const transport = transportOf(url) ?? 'file';
    if (transport === 'http') connection.fault('An XML scenario cannot use a web address. Use a file.');
    return { format, transport, namesFolder: /(^|[/\\]|\{app\.[a-z.]+\})$/.test(url) };
  }
  const driver = connection.text('driver');
  if (/odbc/i.test(driver ?? '') || /^(jdbc:)?odbc:/i.test(url))
    connection.fault("Refused: ODBC. Write the database's own jdbc: URL and driver.");
  else if (driver && !engineNamedIn(driver))
    connection
      .child('driver')!
      .fault(
        `Refused: ${driver} is an unknown driver class. Use a database that the agent has a driver for.`,
      );
  return undefined;
}

function formatOf(element: Element, className: string, parameters: Record<string, string>): FormatSettings {
  for (const name of ['xsl', 'xslfrom', 'xslto'].filter((each) => parameters[each]))
    element.fault(`Refused: ${name} names an XSLT style sheet. Transform the file outside the agent.`);
  try {
    return { ...connector.parse(className), parameters };
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    element.fault(
      `Refused: ${className} is an unknown connector class. Use the text, JSON, XML or Excel connector.`,
    );
    return { parameters };
  }
}

/** A `<reader>` or `<writer>`. One that names the database connector is none. */
export function readFileUse(element: Element | undefined, home: string): FileUse | undefined {
  if (!element) return undefined;
  const { class: named, filename, ...parameters } = element.attributes();
  const className = named?.trim() || element.content.trim();
  if (className.endsWith('SqlConnector')) return undefined;
  const names = Object.keys(parameters).join(', ');
  if (!className && names) element.fault(`Its attributes (${names}) need a connector. Add class="…".`);
  const format = className ? formatOf(element, className, parameters) : undefined;
  if (!filename?.trim()) return { format };
  const path = localPath(filename.trim(), home, 'data');
  return {
    format,
    location: localFolder(dirname(path), element.describe(element.tag)),
    fileName: basename(path),
  };
}

export function buildXmlConnection(
  reader: Reader,
  { prefix, files, isDestination }: ActiveConnection,
): XmlConnection {
  if (!files) {
    const keys = new Section(reader, XML_CONNECTION_KEYS, prefix);
    return {
      kind: 'database',
      connection: buildConnection(reader, prefix),
      needsRollback: keys.get('receipts'),
      clearsMissingFields: keys.get('missing.fields') === 'null',
    };
  }
  const { format, transport, namesFolder } = files;
  const location = reader.origin.entries.has(`${prefix}.url`)
    ? buildLocation(reader, prefix, transport)
    : localFolder(localPath('', reader.origin.home, 'data'), prefix);
  if (namesFolder) return { kind: 'files', location, format, isDestination };
  const { folder, name } = splitFileName(location);
  const fileName = /[*?]/.test(name) ? undefined : name || undefined;
  return { kind: 'files', location: folder, fileName, format, isDestination };
}
