import { CONNECTION_KEYS, FORMAT_KEYS } from './endpoint-keys.ts';
import { type KeyTable, prefixed } from './key.ts';
import * as type from './value-types.ts';

export const SCENARIO_OWN_KEYS = {
  cron: { type: type.schedule, early: true, otherwise: 'run by hand only', meaning: 'When it runs.' },
  parallel: { type: type.boolean, default: 'true', meaning: 'Datasets run side by side.' },
  'max.parallel': { type: type.integer(1, 1000), default: '4', meaning: 'Datasets at a time.' },
  'empty.datasets': {
    type: type.boolean,
    default: 'false',
    aliases: ['emptydatasets'],
    meaning: 'Delivers even when there are no rows: a file with only a header, a new table, the hooks.',
  },
  etldriver: {
    type: type.dialectClass,
    meaning: 'The dialect of destinations with an `odbc:` URL, such as `Db2Driver`.',
  },
  sourceetldriver: { type: type.dialectClass, meaning: 'The dialect of a source with an `odbc:` URL.' },
  tables: {
    type: type.listOf(type.text),
    early: true,
    meaning:
      'Makes a dataset of each table that matches, as in `public.*, !public.tmp_*`. A name with no wildcard may be a view.',
  },
  'verify.cron': {
    type: type.schedule,
    early: true,
    meaning: 'When the copies are compared with the source.',
  },
  memory: {
    type: type.integer(128, 10_240),
    default: '1769',
    early: true,
    meaning: "The Lambda's megabytes. 1769 buys one whole processor.",
  },
} satisfies KeyTable;

export const SCENARIO_KEYS = {
  ...SCENARIO_OWN_KEYS,
  ...prefixed('source.', CONNECTION_KEYS),
  ...prefixed('format.', FORMAT_KEYS),
};

export const DATASET_KEYS = {
  full: { type: type.sql, meaning: 'The query for the first load.' },
  delta: { type: type.sql, meaning: 'The query for every later load.' },
  'high.watermark.field': {
    type: type.text,
    meaning: 'The date, time stamp or number column behind `{D_HIGH_WATERMARK}`.',
  },
  'high.watermark.lookback': {
    type: type.lookback,
    otherwise: '5 minutes; the same date; for a number, the newest 100 rows',
    meaning: 'How far back `delta` looks for late rows.',
  },
  'always.full': { type: type.boolean, default: 'false', meaning: 'Runs `full` every time.' },
  source: { type: type.text, early: true, meaning: 'Reads this file source instead of a query.' },
  destinations: {
    type: type.listOf(type.text),
    early: true,
    otherwise: 'required',
    meaning: 'Where the rows go.',
  },
  table: {
    type: type.text,
    otherwise: "the dataset's name",
    meaning:
      'The destination table, or `schema.table`. Under `tables.`, it may hold `{SCHEMA}` and `{TABLE}`.',
  },
  action: {
    type: type.choice('insert', 'merge', 'update', 'delete', 'replace'),
    default: 'insert',
    meaning: 'What a row does to a table. With `replace`, each run exchanges all rows for those of `full`.',
  },
  keys: {
    type: type.listOf(type.text),
    otherwise: 'the primary key',
    meaning: 'The columns that identify a row.',
  },
  rank: {
    type: type.integer(-1_000_000, 1_000_000),
    otherwise: 'last',
    meaning: 'Lower ranks finish first.',
  },
  'before.sql': {
    type: type.sql,
    meaning: 'Runs on each database destination before the rows, in their transaction.',
  },
  'after.sql': { type: type.sql, meaning: 'Runs after the rows, in their transaction.' },
  'before.sql.ignore.exception': {
    type: type.sql,
    meaning: 'More SQL, whose failures are only logged. `true` treats `before.sql` so.',
  },
  'after.sql.ignore.exception': { type: type.sql, meaning: 'The same for `after.sql`.' },
  slices: {
    type: type.integer(1, 256),
    default: '1',
    meaning: 'Cuts a long extract into key ranges that run side by side.',
  },
  'chunk.rows': {
    type: type.integer(1),
    otherwise: 'only a slow extract is chunked',
    meaning: 'Commits an extract in chunks of this many rows.',
  },
  'schema.changes': {
    type: type.choice('evolve', 'fail', 'ignore'),
    default: 'evolve',
    meaning: "What happens when the source's columns no longer fit the table.",
  },
  'missing.fields': {
    type: type.choice('fail', 'keep', 'null'),
    default: 'fail',
    meaning: "What a merge does where a file's record lacks a field for which the table has a value.",
  },
  reconcile: {
    type: type.boolean,
    default: 'true',
    meaning: 'Loads a table again, or stops, when the position no longer fits the source or the copy.',
  },
  deletes: {
    type: type.choice('off', 'hard', 'soft'),
    default: 'off',
    meaning: 'Removes rows that are gone from `full`, or sets their `_deleted_at`.',
  },
  'deletes.cron': {
    type: type.schedule,
    early: true,
    otherwise: 'every run',
    meaning: 'When deleted rows are looked for.',
  },
  'deletes.max.percent': {
    type: type.percent,
    default: '20',
    meaning:
      'Above this share of the table, nothing is deleted and the run fails. Up to 10 rows pass, unless it is 0.',
  },
  'max.rejects': {
    type: type.integer(0),
    default: '0',
    meaning: 'Rows that a table may refuse in one load. They are set aside, and the rest load.',
  },
  types: {
    type: type.listOf(type.columnType, ';'),
    meaning: 'Native types for a new table, as in `price:numeric(12,2);note:text`.',
  },
  'load.columns': {
    type: type.boolean,
    default: 'false',
    meaning: 'Adds `_loaded_at` and `_load_id` to each row.',
  },
  mask: {
    type: type.listOf(type.columnMask),
    early: true,
    meaning: 'Hides columns, as in `email:hash, phone:null, notes:drop`. `keep` exempts one from a default.',
  },
} satisfies KeyTable;
