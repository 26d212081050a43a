import { isDeepStrictEqual } from 'node:util';
import { indexOfName } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { activityOf } from '../../databases/activity.ts';
import type { Database } from '../../databases/database.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import { resetCommand } from '../command-text.ts';
import { databaseOf } from '../destinations/database-of.ts';
import type { Extract } from '../extract.ts';
import type { Setting } from '../job.ts';
import { runsFullEveryTime } from '../query-choice.ts';
import { ifAllowed } from '../watermark/transactions.ts';
import { isReconciled, PositionMismatch } from './mismatch.ts';
import { formsOf } from './origin.ts';

/** Adds what tells the source's table from one that takes its place. */
export async function withMarks({ dataset }: Setting, db: Database, extract: Extract): Promise<Extract> {
  const { marks } = activityOf(db.dialect.engine);
  if (!marks || !isReconciled(dataset) || extract.keeps || extract.rules.tokens.length === 0) return extract;
  const { singleTable, plainColumns } = analyzeQuery(extract.sql, db.dialect.engine);
  if (!singleTable) return extract;
  const name = extract.watermark?.column.name ?? '';
  const column = plainColumns!.named[indexOfName(plainColumns!.named, name)]?.column ?? name;
  return { ...extract, marks: await ifAllowed(marks(db, singleTable, column)) };
}

/** All that has changed since the position, in the dataset or at the source, and that old rows do not follow. */
export async function sourceMismatches(
  setting: Setting,
  db: Database,
  extract: Extract,
): Promise<PositionMismatch[]> {
  const { position, query, keeps } = extract;
  if (!isReconciled(setting.dataset) || !position.loaded || position.backfill || keeps) return [];
  const found =
    query === 'delta'
      ? [
          changedMasks(extract),
          changedQueries(extract),
          await changedColumns(setting, db, extract),
          movedSequence(extract),
          changedView(extract),
          await attachedRows(db, extract),
        ]
      : [changedMasks(extract)];
  return found.filter((mismatch) => mismatch !== undefined);
}

/** A merge of all rows needs no reload to follow a new mask, but leaves clear values just as a reload does. */
export function withNewMasks({ dataset }: Setting, extract: Extract): Extract {
  const { position } = extract;
  const masked =
    dataset.reconcile && dataset.action === 'merge' && runsFullEveryTime(dataset) ? newlyMasked(extract) : [];
  if (masked.length === 0 || extract.keeps) return extract;
  return { ...extract, position: { ...position, unconcealed: [...(position.unconcealed ?? []), ...masked] } };
}

/** A merge would add each row again beside its old version, so no reload helps. */
export function refuseRemaskedKey(setting: Setting, { position, keys, origin }: Extract): void {
  const { dataset } = setting;
  if (position.queries === undefined || dataset.action !== 'merge' || !dataset.destinations.some(databaseOf))
    return;
  const key = keys.find(
    (name) => position.masks?.[name.toLowerCase()] !== origin?.masks?.[name.toLowerCase()],
  );
  if (key === undefined) return;
  throw terminal(
    `The key ${key} is masked in another way than in the last load, so no row would find its old version. ` +
      `Put mask and mask.key back, or drop the table and use ${resetCommand(setting)}.`,
  );
}

/** The columns, in small letters, that earlier loads have delivered in the clear or under another mask. */
export function newlyMasked({ position, origin }: Extract): string[] {
  const [before = {}, now = {}] = [position.masks, origin!.masks];
  if (position.queries === undefined) return [];
  const known = Object.keys(position.forms ?? now).map((name) => name.toLowerCase());
  return Object.keys(now).filter(
    (name) => before[name] !== now[name] && (name in before || known.includes(name)),
  );
}

function changedMasks(extract: Extract): PositionMismatch | undefined {
  const [before = {}, now = {}] = [extract.position.masks, extract.origin!.masks];
  const unconcealed = newlyMasked(extract);
  const names = Object.keys(extract.origin!.forms!).map((name) => name.toLowerCase());
  if (unconcealed.length === 0 && !names.some((name) => name in before && !(name in now))) return undefined;
  const reason = 'mask or mask.key has changed, and the rows that were loaded before do not follow it.';
  return new PositionMismatch(reason, { unconcealed });
}

function changedQueries({ position, origin }: Extract): PositionMismatch | undefined {
  if (position.queries === undefined || position.queries === origin!.queries) return undefined;
  const [before, now] = [position.queryParts, origin!.queryParts!];
  const holdsAll = (a: string[], b: string[]): boolean => b.every((item) => a.includes(item));
  const onlyColumns =
    before?.rest === now.rest && (holdsAll(now.items, before.items) || holdsAll(before.items, now.items));
  return new PositionMismatch(
    'The queries have changed, and the rows that were loaded before came from the old ones.',
    {
      sparesHistory: onlyColumns ? 'all' : undefined,
    },
  );
}

async function changedColumns(
  { dataset }: Setting,
  db: Database,
  { position, origin, render, rules }: Extract,
): Promise<PositionMismatch | undefined> {
  const shown = (forms: Record<string, string>): Record<string, string> =>
    Object.fromEntries(
      Object.entries(forms).filter(
        ([name]) => !/^(null|drop)$/.test(origin!.masks?.[name.toLowerCase()] ?? ''),
      ),
    );
  const fromWindow =
    position.window && Object.fromEntries(position.window.columns.map(({ name, form }) => [name, form]));
  const stored = position.forms ?? fromWindow;
  const now = origin!.forms!;
  if (!stored || position.queries === undefined || isDeepStrictEqual(shown(stored), now)) return undefined;
  const before = shown(stored);
  // The last read may have been a `full` with other columns than `delta` has.
  if (rules.queries.full !== undefined) {
    const { columns } = await db.describeQuery(render('full', {}));
    if (isDeepStrictEqual(formsOf(dataset, columns), before)) return undefined;
  }
  const names = [...new Set([...Object.keys(before), ...Object.keys(now)])];
  const changed = names.filter(
    (name) => before[name] !== now[name] && (name in before || dataset.schemaChanges !== 'ignore'),
  );
  if (changed.length === 0) return undefined;
  const mixesZones = changed.some((name) =>
    ['timestamp', 'zoned'].every((form) => form === before[name] || form === now[name]),
  );
  return new PositionMismatch(
    `The source's ${changed.length > 1 ? 'columns' : 'column'} ${changed.join(', ')} ${changed.length > 1 ? 'have' : 'has'} changed, also in rows that were loaded before.`,
    { sparesHistory: mixesZones ? 'files' : 'all' },
  );
}

function changedView({ position, marks }: Extract): PositionMismatch | undefined {
  const [before, now] = [position.marks?.definition, marks?.definition];
  const versionOf = (definition: string): string => definition.slice(0, definition.indexOf(' ') + 1);
  if (before === undefined || now === undefined || before === now || versionOf(before) !== versionOf(now))
    return undefined;
  return new PositionMismatch(
    "The source's view has changed, and the rows that were loaded before came from the old one.",
  );
}

/** A partition may bring rows from below the window. One that cannot be read by itself is taken to. */
async function attachedRows(
  db: Database,
  { position, marks, watermark }: Extract,
): Promise<PositionMismatch | undefined> {
  const start = position.window?.start;
  // After a restore, every partition looks attached.
  if (start === undefined || !watermark || position.marks?.identity !== marks?.identity) return undefined;
  for (const name of marks?.attached?.filter((each) => !position.marks!.attached?.includes(each)) ?? []) {
    const isBelow = `${db.dialect.quote(watermark.column.name)} <= ${db.dialect.literal(start, watermark.column)}`;
    const [[found] = []] =
      (await ifAllowed(db.select(`SELECT COUNT(*) FROM ${name} WHERE ${isBelow}`))) ?? [];
    if (found !== '0')
      return new PositionMismatch(
        `${name} has been attached to the source's table, with rows from below the watermark.`,
      );
  }
  return undefined;
}

/** A sequence that stands still below the window is not in use, and one that leaps past it has only been set. */
function movedSequence({ position, marks, watermark }: Extract): PositionMismatch | undefined {
  const [before, now, start] = [
    position.marks?.sequence,
    marks?.sequence,
    position.window?.start ?? position.floor,
  ];
  if (before === undefined || now === undefined || start === undefined || before === now) return undefined;
  const { scale, column } = watermark!;
  const isBelow = (value: string, limit: string): boolean => scale.compare(value, limit) < 0;
  if (!isBelow(now, start) && !(isBelow(before, start) && isBelow(now, position.watermark!)))
    return undefined;
  return new PositionMismatch(
    `The sequence of ${column.name} is at ${now}, behind the watermark ${position.watermark}, so new rows would be missed.`,
  );
}
