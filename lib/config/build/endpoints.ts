import { AGENT_KEYS } from '../keys/agent-keys.ts';
import {
  CONNECTION_KEYS,
  DESTINATION_KEYS,
  FILE_DESTINATION_KEYS,
  FILE_SOURCE_KEYS,
  LOCATION_KEYS,
} from '../keys/endpoint-keys.ts';
import type { Destination, Engine, FileDestination, FileSource, Paging, Transport } from '../model.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';
import { transportOf } from '../urls/location-url.ts';
import { buildConnection } from './connection.ts';
import { splitFolder } from './folder.ts';
import { buildLocation, splitFileName } from './location.ts';

export function buildDestination(reader: Reader, name: string, dialect?: Engine): Destination {
  const keys = new Section(reader, DESTINATION_KEYS, `destination.${name}`);
  const transport = chooseTransport(reader, keys.prefix);
  if (transport) return buildFileDestination(keys, name, transport);
  const fileKey = Object.keys(FILE_DESTINATION_KEYS).find((ending) => keys.has(ending));
  const url = keys.get('url');
  if (url && !url.includes(':', 2)) {
    if (!keys.has('transport'))
      keys.fault(
        'transport',
        'It is missing, and the url is not that of a database. Add transport=file for a folder, or transport=s3 for a bucket.',
      );
    return buildFileDestination(keys, name, 'file');
  }
  if (fileKey) keys.warn(fileKey, 'A database destination ignores this key. Remove it, or set transport.');
  if (keys.get('readonly')) keys.warn('readonly', 'A destination is written to. Remove this key.');
  const connection = buildConnection(reader, keys.prefix, dialect);
  return { kind: 'database', name, connection, receipts: keys.get('receipts') };
}

function chooseTransport(reader: Reader, prefix: string): Transport | undefined {
  const keys = new Section(reader, LOCATION_KEYS, prefix);
  const named = transportOf(keys.get('url') ?? '');
  const chosen = keys.get('transport') ?? named;
  // A URL that asks for TLS is never weakened.
  return chosen === 'ftp' && named === 'ftps' ? named : chosen;
}

function buildFileDestination(
  keys: Section<typeof DESTINATION_KEYS>,
  name: string,
  transport: Transport,
): FileDestination {
  const databaseKey = Object.keys(CONNECTION_KEYS).find(
    (ending) => !(ending in LOCATION_KEYS) && keys.has(ending),
  );
  if (databaseKey) keys.warn(databaseKey, 'A file destination ignores this key. Remove it.');
  const kind = keys.get('zip.ext');
  const { fixed, subfolder } = splitFolder(keys, transport);
  return {
    kind: 'files',
    name,
    location: buildLocation(keys.reader, keys.prefix, transport, fixed),
    subfolder,
    compression: kind && { kind, level: keys.get('zip.level') },
    maxFilesInFlight: keys.get('max.number.of.threads'),
    snowflake: buildSnowflakeCopy(keys, transport),
  };
}

function buildSnowflakeCopy(
  keys: Section<typeof DESTINATION_KEYS>,
  transport: Transport,
): FileDestination['snowflake'] {
  const ending = 'copy.to.snowflake.sql';
  const sql = keys.get(ending);
  if (!sql) return undefined;
  const agent = new Section(keys.reader, AGENT_KEYS, '');
  if (transport !== 's3')
    keys.fault(ending, 'Snowflake loads these files from S3. Write transport=s3, or remove this key.');
  if (!agent.has('snowflake.url')) {
    keys.fault(
      ending,
      'It needs a Snowflake connection. Add snowflake.url=jdbc:snowflake://ACCOUNT.snowflakecomputing.com.',
    );
    return undefined;
  }
  const isAuto = sql.toLowerCase() === 'auto';
  if (!isAuto && keys.get('zip.ext') === 'zip')
    keys.fault('zip.ext', 'Snowflake cannot read zip archives. Write gz.');
  const connection = buildConnection(keys.reader, 'snowflake', 'snowflake');
  return { sql: isAuto ? 'auto' : sql, stage: agent.get('snowflake.stage'), connection };
}

export function buildFileSource(reader: Reader, name: string): FileSource {
  const keys = new Section(reader, FILE_SOURCE_KEYS, `file.source.${name}`);
  const location = buildLocation(reader, keys.prefix, chooseTransport(reader, keys.prefix) ?? 'file');
  const source = {
    kind: 'files',
    name,
    action: keys.get('action'),
    allowDuplicates: keys.get('allow.dups'),
    settleMs: keys.get('settle'),
    replaceWith: keys.get('replace.with'),
  } as const;
  if (location.http) {
    return {
      ...source,
      location,
      pattern: '',
      api: {
        records: keys.get('records'),
        paging: buildPaging(keys),
        firstPageOnly: keys.get('paging') === 'none' || undefined,
      },
    };
  }

  const namesFolder = location.path === '' || /[/\\]$/.test(keys.get('url') ?? '');
  const { folder, name: pattern } = namesFolder ? { folder: location, name: '*' } : splitFileName(location);
  if (/[*?]/.test(folder.path.replace(reader.origin.home, ''))) {
    keys.fault('url', 'Only the file name may hold * and ?. Write a file source for each folder.');
  }
  return { ...source, location: folder, pattern };
}

function buildPaging(keys: Section<typeof FILE_SOURCE_KEYS>): Paging | undefined {
  const kind = keys.get('paging');
  if (!kind || kind === 'none') return undefined;
  if (kind === 'cursor' && !keys.has('paging.next')) {
    keys.fault(
      'paging.next',
      'It is missing. Say where an answer holds the next cursor, as in meta.next_cursor.',
    );
  }
  return {
    kind,
    parameter: keys.get('paging.parameter') ?? kind,
    nextPath: keys.get('paging.next'),
    start: keys.get('paging.start') ?? (kind === 'page' ? 1 : 0),
    size: keys.get('paging.size'),
    sizeParameter: keys.get('paging.size.parameter'),
  };
}
