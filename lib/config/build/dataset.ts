import { indexOfName } from '../../data/columns.ts';
import { findTokens } from '../../sql-text/tokens.ts';
import { GENERAL_KEYS } from '../keys/agent-keys.ts';
import type { columnMask } from '../keys/value-types.ts';
import type { Dataset, Destination, FileSource, Hook, Mask, QuerySource, TableDataset } from '../model.ts';
import { Section } from '../section.ts';
import type { DatasetKeys, Links } from './links.ts';
import { inZone } from './schedule.ts';

/** Undefined if its source is faulty. */
export function buildDataset(keys: DatasetKeys, name: string, links: Links): Dataset | undefined {
  const loading = buildLoading(keys, name, links);
  const source = keys.has('source') ? buildFiles(keys, links) : buildQueries(keys, name, links);
  return source && { ...loading, source, action: keys.get('action') };
}

export function buildTableDataset(keys: DatasetKeys, name: string, links: Links): TableDataset {
  const action = keys.has('action') ? keys.get('action') : undefined;
  return { ...buildLoading(keys, name, links), source: querySource(keys, links), action };
}

function buildLoading(keys: DatasetKeys, name: string, links: Links): Omit<Dataset, 'source' | 'action'> {
  if (!keys.has('destinations'))
    keys.fault('destinations', 'It is missing. Name one or more destinations, with commas between them.');
  const destinations = links.destinations(keys);
  const mode = keys.get('deletes');
  return {
    name,
    destinations,
    table: keys.get('table'),
    keys: keys.get('keys') ?? [],
    rank: keys.get('rank'),
    beforeSql: buildHooks(keys, 'before.sql'),
    afterSql: buildHooks(keys, 'after.sql'),
    schemaChanges: keys.get('schema.changes'),
    deletes: mode === 'off' ? undefined : { mode, schedule: inZone(keys.get('deletes.cron'), keys.reader) },
    deletesMaxPercent: keys.get('deletes.max.percent'),
    maxRejects: keys.get('max.rejects'),
    types: keys.get('types') ?? [],
    loadColumns: keys.get('load.columns'),
    missingFields: keys.get('missing.fields'),
    reconcile: keys.get('reconcile'),
    ...buildMasks(keys, destinations),
  };
}

function buildHooks(keys: DatasetKeys, ending: 'before.sql' | 'after.sql'): Hook[] {
  const plain = keys.get(ending);
  const lenient = keys.get(`${ending}.ignore.exception`);
  const flag = /^(true|false)$/i.exec(lenient ?? '')?.[0].toLowerCase();
  return [
    ...(plain ? [{ sql: plain, ignoreErrors: flag === 'true' }] : []),
    ...(lenient && !flag ? [{ sql: lenient, ignoreErrors: true }] : []),
  ];
}

/** An inherited `mask` holds beside the dataset's own, for the columns that this does not name. */
function buildMasks(keys: DatasetKeys, destinations: Destination[]): Pick<Dataset, 'masks' | 'unmasked'> {
  const copied = destinations.find((each) => each.kind === 'files' && !each.snowflake);
  if (copied && keys.has('mask') && keys.has('source')) {
    keys.fault(
      'mask',
      `Files go to ${copied.name} byte for byte, so nothing can be masked. Remove that destination.`,
    );
  }
  const named = keys.get('mask') ?? [];
  const names = named.map(({ column }) => ({ name: column }));
  const defaults = (keys.inherited?.get('mask') ?? []).filter(({ column }) => indexOfName(names, column) < 0);
  const unmasked = [...named, ...defaults].flatMap(({ column, method }) => (method === 'keep' ? column : []));
  return {
    masks: [
      ...named.flatMap((mask) => buildMask(keys, mask)),
      ...defaults.flatMap((mask) => buildMask(keys, mask)).map((mask): Mask => ({ ...mask, optional: true })),
    ],
    ...(unmasked.length > 0 && { unmasked }),
  };
}

function buildMask(keys: DatasetKeys, { column, method }: ReturnType<typeof columnMask.parse>): Mask[] {
  if (method === 'keep') return [];
  if (column.toLowerCase() === keys.get('high.watermark.field')?.toLowerCase()) {
    keys.fault(
      'mask',
      `${column} is the watermark, whose value is kept in the state. Leave it unmasked, with ${column}:keep if a default masks it.`,
    );
  }
  if (method !== 'hash') return [{ column, method }];
  const key = new Section(keys.reader, GENERAL_KEYS, '').get('mask.key');
  if (!key) keys.fault('mask', 'A hash needs a key. Set mask.key to a long random text.');
  return [{ column, method, key: key ?? '' }];
}

function buildFiles(keys: DatasetKeys, links: Links): FileSource | undefined {
  for (const query of ['full', 'delta'].filter((ending) => keys.has(ending))) {
    keys.fault(query, 'The dataset also has a file source. Remove either this query or its source key.');
  }
  if (keys.get('deletes') !== 'off')
    keys.fault(
      'deletes',
      'Deleted rows are found with a full query, and this dataset reads files. Write off.',
    );
  const source = links.fileSource(keys);
  return source?.api
    ? {
        ...source,
        api: {
          ...source.api,
          watermarkField: keys.get('high.watermark.field'),
          lookback: keys.get('high.watermark.lookback'),
        },
      }
    : source;
}

function buildQueries(keys: DatasetKeys, name: string, links: Links): QuerySource | undefined {
  if (!keys.has('full') && !keys.has('delta')) {
    keys.fault(
      'full',
      `${name} has nothing to read. Add a full or delta query, or name a file source in its source key.`,
    );
    return undefined;
  }
  const action = keys.get('action');
  const deletes = keys.get('deletes') !== 'off';
  const needsFull = { 'always.full': keys.get('always.full'), action: action === 'replace', deletes };
  for (const [ending, needs] of Object.entries(needsFull)) {
    if (needs && !keys.has('full')) keys.fault(ending, `This needs a full query. Add ${keys.prefix}.full.`);
  }
  if (deletes && action !== 'merge' && action !== 'replace') {
    keys.fault('deletes', `It would erase appended history. Add ${keys.prefix}.action=merge, or write off.`);
  }
  if (keys.get('deletes') === 'soft' && action === 'replace')
    keys.warn(
      'deletes',
      'action=replace removes the rows that are gone. To keep and mark them, write action=merge.',
    );
  const source = querySource(keys, links);
  if (deletes && action === 'merge' && findTokens(source.full ?? '', source.connection.engine).length > 0)
    keys.fault(
      'deletes',
      'full holds a token, so rows that it leaves out would be deleted. Take the token out of full.',
    );
  return source;
}

function querySource(keys: DatasetKeys, links: Links): QuerySource {
  return {
    kind: 'query',
    connection: links.source(),
    full: keys.get('full'),
    delta: keys.get('delta'),
    alwaysFull: keys.get('always.full'),
    watermarkField: keys.get('high.watermark.field'),
    lookback: keys.get('high.watermark.lookback'),
    slices: keys.get('slices'),
    chunkRows: keys.get('chunk.rows'),
  };
}
