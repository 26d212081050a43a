import { isDeepStrictEqual } from 'node:util';
import type { Dataset, QuerySource } from '../config/model.ts';
import { indexOfName, type Column, type Shape } from '../data/columns.ts';
import { terminal } from '../data/errors.ts';
import type { Database, SourceClock } from '../databases/database.ts';
import { trimQuery } from '../sql-text/statements.ts';
import type {
  Horizon,
  Position,
  QueryName,
  Segment,
  Starts,
  TokenValues,
  WatermarkRange,
} from '../state/records.ts';
import { resetCommand, setCommand } from './command-text.ts';
import type { Setting } from './job.ts';
import { drivesDelta, lookbackRules, type LookbackRules } from './lookback.ts';
import { withinRange } from './range.ts';
import { isReconciled } from './reconcile/mismatch.ts';
import { originOf, type Origin } from './reconcile/origin.ts';
import { refuseRemaskedKey } from './reconcile/source-changes.ts';
import {
  blankTokens,
  boundName,
  fillTokens,
  lastExtractToken,
  lastReadOf,
  readingToken,
  tokensOf,
  watermarkToken,
} from './tokens.ts';
import { standingHorizon } from './watermark/bounds.ts';
import { greatest, scaleOf, type Reach, type Scale } from './watermark/scale.ts';
import { skewOf } from './watermark/source-clock.ts';
import { doubtfulZone } from './watermark/warnings.ts';

/** What to read for the destinations that stand at one position. */
export interface ExtractRequest {
  source: QuerySource;
  query: QueryName;
  position: Position;
  /** The positions of the other datasets that its tokens name. */
  referenced: Record<string, Position>;
  range?: WatermarkRange;
}

/** A query made ready to run, with all that is known of its result. */
export interface Extract {
  query: QueryName;
  sql: string;
  shape: Shape;
  /** Before the first row is read. */
  clock: SourceClock;
  /** The starting point, with its values in the watermark column's canonical text. */
  position: Position;
  /** With the true watermark, as hooks get them. */
  tokens: TokenValues;
  /** As the result spells them. Empty if none are known. */
  keys: string[];
  watermark?: Watermark;
  rules: LookbackRules;
  /** Either query, with these values for the tokens that look back. */
  render: (query: QueryName, from: Starts) => string;
  /** By dataset: the time behind its `LAST_` tokens. */
  lastReads: Record<string, string | undefined>;
  /** Set once the source has been asked what is open. */
  horizon?: Horizon;
  /** The parts of the window that `sql` leaves out, because they are as they were. */
  skipped?: Segment[];
  origin?: Origin;
  marks?: Position['marks'];
  isReconciled?: boolean;
  /** Set for a range: the position that the load leaves as it is. */
  keeps?: Position;
}

/** For rows that are described as an extract, and come from elsewhere. */
export const NO_QUERY: Pick<Extract, 'sql' | 'rules' | 'render' | 'lastReads'> = {
  sql: '',
  rules: { queries: {}, tokens: [], volatile: [] },
  render: () => '',
  lastReads: {},
};

export interface Watermark {
  column: Column;
  index: number;
  scale: Scale;
  lowest: string;
  reach: Reach | undefined;
  /** Why the lookback is off, if it is. */
  lookbackOff: string | undefined;
  drivesDelta: boolean;
}

export async function prepareExtract(
  setting: Setting,
  db: Database,
  request: ExtractRequest,
): Promise<Extract> {
  const { dataset } = setting;
  const described = await describeExtract(setting, describingOnce(db), request);
  const { source, position, range } = request;
  const skew = position.backfill ? undefined : skewOf(described.clock);
  const origin = { ...originOf(dataset, source, described.shape.columns), skew };
  const extract = { ...described, origin, isReconciled: isReconciled(dataset) };
  refuseRemaskedKey(setting, extract);
  if (dataset.masks.length > 0)
    await (await import('./tables/query-masks.ts')).vetQuery(setting, db, extract);
  return range ? withinRange(setting, db.dialect, extract, { ...request, range }) : extract;
}

type Source = Pick<Database, 'dialect' | 'clock' | 'describeQuery'>;

/** The query that gives a token its type is often the one that is to be read. */
function describingOnce(db: Database): Source {
  const shapes = new Map<string, Shape>();
  return {
    dialect: db.dialect,
    clock: () => db.clock(),
    async describeQuery(query) {
      if (!shapes.has(query)) shapes.set(query, await db.describeQuery(query));
      return shapes.get(query)!;
    },
  };
}

/** Runs nothing, and fails if the query lacks a column that the dataset names. */
export async function describeExtract(
  setting: Pick<Setting, 'scenario' | 'dataset' | 'notify' | 'run'>,
  db: Source,
  request: ExtractRequest,
): Promise<Extract> {
  const { dataset } = setting;
  const { source, query } = request;
  const { backfill } = request.position;
  const clock = backfill?.clock ?? (await db.clock());
  const rules = lookbackRules(dataset, source);
  const lookbackOff = rules.by === 'tokens' ? 'the window follows the tokens' : rules.off;

  const render = async (
    position: Position,
  ): Promise<Pick<Extract, 'tokens' | 'sql' | 'render' | 'lastReads'>> => {
    const positions = { ...request.referenced, [dataset.name]: position };
    const tokens = backfill?.tokens ?? (await resolveTokens(setting, db, positions, clock));
    const fill: Extract['render'] = (name, from) =>
      name === 'full'
        ? fillTokens(rules.queries.full!, db.dialect, tokens)
        : fillTokens(
            rules.withUnmarked ?? rules.queries.delta!,
            db.dialect,
            earlierTokens(tokens, rules, from, clock),
          );
    const { from } = backfill?.horizon ?? standingHorizon(position);
    const lastReads = Object.entries(positions).map(([name, each]) => [name, lastReadOf(each)] as const);
    return { tokens, sql: fill(query, from), render: fill, lastReads: Object.fromEntries(lastReads) };
  };

  let position = await typedPosition(db, setting, request.position, clock);
  let rendered = await render(position);
  const shape = await db.describeQuery(rendered.sql);
  refuseRepeatedNames(shape);
  const keys = dataset.keys.map((key) => shape.columns[columnNamed(shape, key, 'keys')]!.name);
  const extract = {
    query,
    shape,
    clock,
    rules,
    horizon: backfill?.horizon,
    keys: keys.length > 0 ? keys : shape.primaryKey,
  };
  if (source.watermarkField === undefined) return { ...extract, ...rendered, position };

  const index = columnNamed(shape, source.watermarkField, 'high.watermark.field');
  const column = shape.columns[index]!;
  const scale = scaleOf(column);
  if (!isDeepStrictEqual(position.watermarkColumn?.type, column.type)) {
    const wasKnown = position.watermarkColumn !== undefined;
    position = inColumn(dataset, position, column, clock);
    if (wasKnown) rendered = await render(position);
  }
  const doubt = query === 'delta' && !backfill && doubtfulZone(request.position, column, clock);
  if (doubt && setting.run) throw terminal(doubt);
  if (doubt) setting.notify('warning', doubt);
  const reach = source.lookback?.kind === 'off' ? undefined : source.lookback;
  const lowest = db.dialect.lowest(column.type);
  const watermark = {
    column,
    index,
    scale,
    lowest,
    reach,
    lookbackOff,
    drivesDelta: drivesDelta(dataset, source),
  };
  return { ...extract, ...rendered, position, watermark };
}

function earlierTokens(
  tokens: TokenValues,
  rules: LookbackRules,
  from: Starts,
  clock: SourceClock,
): TokenValues {
  const given = { ...tokens };
  for (const use of rules.tokens) {
    const value = from[rules.by === 'watermark' ? 'start' : boundName(use)];
    if (value === undefined) continue;
    given[use.name] =
      use.kind === 'HIGH_WATERMARK'
        ? watermarkToken(tokens[use.name]!, value ?? undefined, clock)
        : readingToken(use.kind, value ?? undefined);
  }
  return given;
}

async function resolveTokens(
  { scenario, dataset }: Pick<Setting, 'scenario' | 'dataset'>,
  db: Source,
  positions: Record<string, Position>,
  clock: SourceClock,
): Promise<TokenValues> {
  const tokens: TokenValues = {};
  for (const { name, kind, dataset: ownerName } of tokensOf(dataset)) {
    const stored = positions[ownerName] ?? { loaded: false };
    if (kind !== 'HIGH_WATERMARK') {
      tokens[name] = lastExtractToken(kind, stored);
      continue;
    }
    const owner = scenario.datasets.find((each) => each.name === ownerName) ?? dataset;
    const position = await typedPosition(db, { scenario, dataset: owner }, stored, clock);
    const column = position.watermarkColumn ?? (await describeWatermark(db, owner));
    tokens[name] = watermarkToken(column, position.watermark, clock);
  }
  return tokens;
}

/** Checks that a stored watermark is of the configured column, and gives a typed one its column. */
async function typedPosition(
  db: Source,
  setting: Pick<Setting, 'scenario' | 'dataset'>,
  position: Position,
  clock: SourceClock,
): Promise<Position> {
  const { dataset } = setting;
  const field = dataset.source.kind === 'query' ? dataset.source.watermarkField : undefined;
  if (position.watermark === undefined || field === undefined) return position;
  const column = position.watermarkColumn ?? (await describeWatermark(db, dataset));
  if (indexOfName([column], field) < 0) {
    // A misspelt name is the likelier cause, and no new position would mend that.
    await describeWatermark(db, dataset);
    throw terminal(
      `The watermark of ${dataset.name} was taken from column ${column.name}, but high.watermark.field is now ` +
        `${field}. Give it a value of the new column with ${setCommand(setting)}, or start again with ${resetCommand(setting)}.`,
    );
  }
  const typed = position.watermarkColumn ? position : inColumn(dataset, position, column, clock);
  // With no window, nothing tells which rows up to the watermark were delivered: all of them count as such.
  return typed.window ? typed : { ...typed, floor: greatest(scaleOf(column), typed.floor, typed.watermark) };
}

/** Rewrites a position's values as values of this column. */
export function inColumn(dataset: Dataset, position: Position, column: Column, clock: SourceClock): Position {
  const scale = scaleOf(column);
  const convert = (value: string | undefined): string | undefined => {
    const converted = value === undefined ? undefined : scale.parse(value, clock);
    if (value === undefined || converted !== undefined) return converted;
    throw terminal(
      `The watermark of ${dataset.name}, "${value}", is not a value of the ${column.type.kind} column ` +
        `${column.name}. Correct it with \`state set\`; a time is written 2026-01-31 16:55:07.`,
    );
  };
  const { watermark, floor, window } = position;
  return {
    ...position,
    watermarkColumn: column,
    watermark: convert(watermark),
    floor: convert(floor),
    window: window && {
      ...window,
      start: convert(window.start),
      keptFrom: window.keptFrom && convert(window.keptFrom),
      reached: convert(window.reached),
      holds: window.holds?.map((hold) => ({
        ...hold,
        from: { ...hold.from, start: convert(hold.from.start ?? undefined) ?? null },
      })),
      segments: window.segments?.map((segment) => ({ ...segment, watch: undefined })),
    },
  };
}

async function describeWatermark(db: Source, { name, source }: Dataset): Promise<Column> {
  if (source.kind !== 'query' || source.watermarkField === undefined) {
    throw terminal(`{${name}_HIGH_WATERMARK} has no value. Set high.watermark.field for ${name}.`);
  }
  const query = trimQuery((source.full ?? source.delta)!, db.dialect.engine);
  const shape = await db.describeQuery(blankTokens(query, db.dialect));
  return shape.columns[columnNamed(shape, source.watermarkField, 'high.watermark.field')]!;
}

export function columnNamed({ columns }: Pick<Shape, 'columns'>, name: string, key: string): number {
  const index = indexOfName(columns, name);
  if (index >= 0) return index;
  const names = columns.map((column) => column.name).join(', ');
  throw terminal(`${key} names the column ${name}, which the source does not give. It gives: ${names}.`);
}

function refuseRepeatedNames({ columns }: Shape): void {
  if (columns.length === 0) throw terminal('The query gives no columns. It has to be a SELECT.');
  const seen = new Set<string>();
  for (const { name } of columns) {
    if (seen.has(name)) throw terminal(`The query gives two columns named ${name}. Rename one with AS.`);
    seen.add(name);
  }
}
