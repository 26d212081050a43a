import type { Dataset } from '../../config/model.ts';
import type { Cell } from '../../data/columns.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import { plural } from '../../data/wording.ts';
import type { Finding, Verdict } from '../../state/records.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import { accumulates } from '../destinations/table-design.ts';
import type { Job } from '../job.ts';
import { RowSpool } from '../row-spool.ts';
import { compare } from './comparison.ts';
import { concealing } from './conceal.ts';
import type { Differences, KeyRows, Row, RowPlace } from './differences.ts';
import { brakeFor, mend } from './mend.ts';
import { pendingTestOf } from './pending.ts';
import { wholeRows, type Pairing, type Sides } from './sides.ts';

export type TableVerdict = Omit<Verdict, 'dataset' | 'destination' | 'checkedAt'>;

const KEYS_LISTED = 1000;
const LONGEST_CELL = 100;

/** Compares one table with the source's rows, and mends what differs if asked to. */
export async function verifyTable(
  job: Job,
  given: Pairing,
  keeper: TableKeeper,
  repair: boolean,
): Promise<TableVerdict> {
  const { dataset, content, extract } = given;
  const isHistory = dataset.action === 'insert' && accumulates(dataset);
  const mends = repair && dataset.action !== 'insert';
  const pairing = mends ? { ...given, table: await keeper.evolveFully(given.table, content) } : given;
  const lacking = keeper.columnsToAdd(pairing.table, content).map(({ name }) => name);
  const sides = wholeRows(pairing);
  const scratch = new ScratchFile();
  try {
    const pendingTest = await pendingTestOf(extract, { archive: job.run.archive, scratch });
    const rules = { isHistory, hasKey: sides.mapping.keys.length > 0, dataset };
    const differs = (rows: KeyRows): boolean => judge(rows, rules) !== undefined;
    const found = await compare(job, { pairing, sides, scratch, pendingTest, differs });
    const counts = {
      source: found.sourceRows,
      destination: found.targetRows,
      missing: 0,
      extra: 0,
      different: 0,
      pending: 0,
    };
    const verdict: TableVerdict = { status: 'equal', counts, keyColumns: sides.mapping.keys, keys: [] };
    const mending = {
      gone: new RowSpool(scratch),
      doubled: new RowSpool(scratch),
      wrong: new RowSpool(scratch),
      isComplete: true,
    };

    const conceal = concealing(dataset, sides);
    let obstacle = whyNoRepair(dataset, sides, found);
    for (const rows of found.suspects) {
      const finding = judge(rows, rules);
      if (!finding) continue;
      counts[finding]++;
      if (finding === 'pending') continue;
      if (verdict.keys.length < KEYS_LISTED)
        verdict.keys.push({ finding, key: keyOf(sides, rows.source[0] ?? conceal(rows)[0]!) });
      if (!mends) continue;
      if (dataset.action === 'replace' && rows.source.length > 1)
        obstacle ??= 'A repair needs keys that do not repeat. The next run replaces the whole table.';
      const [first, second] = rows.target;
      if (finding === 'extra') mending.gone.add(first!.batch, first!.row);
      else if (second) mending.doubled.add(second.batch, second.row);
      for (const { batch, row } of rows.source) mending.wrong.add(batch, row);
    }

    if (isHistory && counts.extra > 0 && sides.mapping.keys.length === 0)
      verdict.message = 'With no key, the older versions of a row count as extra. Set keys.';
    const surplus = counts.source - counts.destination;
    if (dataset.action === 'merge' && surplus > 0 && verdict.keys.length + counts.pending === 0)
      verdict.message = sharedKeys(surplus, sides);
    if (lacking.length > 0) verdict.message = `The table has no column for ${lacking.join(', ')} yet.`;
    if (verdict.keys.length === 0) return lacking.length > 0 ? { ...verdict, status: 'different' } : verdict;
    if (!repair) return { ...verdict, status: 'different' };
    obstacle ??= brakeFor(pairing, mending.gone.count, found.targetRows);
    if (obstacle !== undefined) return { ...verdict, status: 'different', message: obstacle };
    await mend(job, pairing, keeper, sides, mending);
    return { ...verdict, status: 'repaired' };
  } finally {
    scratch.close();
  }
}

function sharedKeys(surplus: number, { mapping }: Sides): string {
  return (
    `The source has ${plural(surplus, 'row')} more than the table, because a merge keeps one for each ` +
    `${mapping.keys.join(', ')}. If that does not identify a row, correct keys and load a new table.`
  );
}

function whyNoRepair({ action }: Dataset, { mapping }: Sides, { unfit }: Differences): string | undefined {
  if (action === 'insert') return 'A repair needs action=merge or replace: it never erases appended history.';
  if (mapping.keys.length === 0) return 'A repair needs keys. The next run replaces the whole table.';
  return (
    unfit && `Nothing was repaired, because the column ${unfit.column} cannot hold a value: ${unfit.reason}`
  );
}

interface Rules {
  dataset: Dataset;
  /** Older versions of a row stay beside the newest. */
  isHistory: boolean;
  hasKey: boolean;
}

function judge(
  { source, pending, target }: KeyRows,
  { dataset, isHistory, hasKey }: Rules,
): Finding | 'pending' | undefined {
  const all = [...source, ...pending];
  if (all.length === 0) return 'extra';
  const inTarget = new Set(target.map(({ text }) => text));
  const isInTarget = ({ text }: Row): boolean => inTarget.has(text);
  // Of several rows with one key, a merge keeps one.
  const agrees =
    dataset.action === 'merge'
      ? target.length === 1 && all.some(isInTarget)
      : (isHistory ? target.length >= all.length : target.length === all.length) &&
        (!hasKey || all.every(isInTarget));
  if (agrees) return undefined;
  if (pending.length > 0) return 'pending';
  if (!hasKey) return target.length < all.length ? 'missing' : 'extra';
  return target.length === 0 ? 'missing' : 'different';
}

function keyOf({ keys }: Sides, { batch, row }: RowPlace): Cell[] {
  return keys.map((column) => {
    const cell = batch.cell(row, column);
    return cell !== null && cell.length > LONGEST_CELL ? `${cell.slice(0, LONGEST_CELL)}…` : cell;
  });
}
