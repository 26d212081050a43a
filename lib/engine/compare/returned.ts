import { selectColumns } from '../../data/batch-columns.ts';
import { indexOfName } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import { plural } from '../../data/wording.ts';
import { displayName } from '../../databases/dialect.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import { keyIndexesOf } from '../destinations/table-mapping.ts';
import type { Job } from '../job.ts';
import { identities } from '../rejects/fit.ts';
import { RowSpool } from '../row-spool.ts';
import { Meter } from '../watermark/meter.ts';
import { NO_ORDINAL } from '../watermark/scale.ts';
import { textsOf } from './comparable.ts';
import type { PendingTest } from './differences.ts';
import { mend } from './mend.ts';
import { pendingTestOf } from './pending.ts';
import { selectOf, wholeRows, type Pairing, type Sides } from './sides.ts';

const KEYS_A_QUERY = 500;
/** For more, one read of all the source's rows is quicker. */
const MOST_KEYS_ASKED = 5000;

/**
 * Loads the rows with these keys, which the table lacks and no delta brings, as when one was put back with its old
 * watermark. Gives their number.
 */
export async function loadMissing(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  keys: RowSpool,
): Promise<number> {
  const { extract } = pairing;
  const scratch = new ScratchFile();
  try {
    const tests = [
      await pendingTestOf(extract, { archive: job.run.archive, scratch }),
      skippedTestOf(pairing),
    ];
    const isLeft: PendingTest = (batch) => {
      const ofRow = tests.flatMap((test) => test?.(batch) ?? []);
      return (row) => ofRow.some((test) => test(row));
    };
    return (await loadAgain(job, pairing, keeper, keys, isLeft)).loaded;
  } finally {
    scratch.close();
  }
}

/** Tells the rows that the user has skipped, by setting a watermark. */
function skippedTestOf({ extract: { watermark, position }, isEdited }: Pairing): PendingTest | undefined {
  if (!watermark || !isEdited || position.floor === undefined) return undefined;
  const meter = new Meter(watermark.scale, watermark.index);
  const floor = meter.mark(position.floor);
  return (batch) => {
    const ordinals = meter.measure(batch);
    return (row) => ordinals[row] !== NO_ORDINAL && !meter.isAbove(floor, batch, row, ordinals[row]!);
  };
}

/**
 * Merges the source's rows with these keys into the table, and gives their number and the keys that the source
 * lacks. A key has its columns in the source's order.
 */
export async function loadAgain(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  keys: RowSpool,
  isLeft?: PendingTest,
): Promise<{ loaded: number; absent: Set<string> }> {
  const sides = wholeRows(pairing);
  const places = keyIndexesOf(sides.mapping).toSorted((a, b) => a - b);
  const identify = identities(places.map((at) => sides.mapping.pairs[at]!.to));
  const wanted = new Map(
    [...keys].flatMap((batch) => {
      const texts = textsOf(batch);
      return identify(batch).map((identity, row) => [identity, texts[row]!] as const);
    }),
  );
  const absent = new Set(wanted.values());
  // With max.rejects, a row that the table refuses has been set aside or given up.
  const mayRefuse = pairing.dataset.maxRejects > 0;
  const scratch = new ScratchFile();
  try {
    const wrong = new RowSpool(scratch);
    for (const query of queriesFor(pairing, sides, keys, places)) {
      for await (const { batch, read, unfit } of sides.source(query)) {
        const leaves = isLeft?.(read);
        identify(selectColumns(batch, places)).forEach((identity, row) => {
          if (!wanted.has(identity)) return;
          absent.delete(wanted.get(identity)!);
          if (leaves?.(row) || (mayRefuse && unfit.has(row))) return;
          const { column, reason } = unfit.get(row) ?? {};
          if (reason !== undefined)
            throw terminal(`The column ${column} cannot hold a row that the table lacks: ${reason}`, {
              aboutRow: true,
            });
          wrong.add(batch, row);
        });
      }
    }
    let refused = 0;
    await mend(job, pairing, keeper, sides, { wrong, refused: mayRefuse ? () => refused++ : undefined });
    if (refused > 0) {
      const message = `${displayName(pairing.table.name)} lacks ${plural(refused, 'row')} that it refuses. Each comparison tries again, and \`verify\` lists them.`;
      job.notify('warning', message, pairing.destination.name);
    }
    return { loaded: wrong.count - refused, absent };
  } finally {
    scratch.close();
  }
}

/** Undefined stands for all rows. The source cannot be asked for a masked key. */
function queriesFor(
  { dataset, sourceDb }: Pairing,
  sides: Sides,
  keys: RowSpool,
  places: number[],
): (string | undefined)[] {
  const { dialect } = sourceDb;
  const { sql, shape } = sides.queries.source;
  const pairs = places.map((at) => sides.mapping.pairs[at]!);
  const columns = pairs.map(({ from }) => from);
  const isMasked = dataset.masks.some(({ column }) => indexOfName(columns, column) >= 0);
  const isConverted = pairs.some(({ from, to }) => from.type.kind !== to.type.kind);
  if (isMasked || isConverted || keys.count > MOST_KEYS_ASKED) return [undefined];
  const tests = [...keys]
    .flatMap((batch) => batch.rows())
    .filter((key) => !key.includes(null))
    .map((key) =>
      columns
        .map((column, at) => `q.${dialect.quote(column.name)} = ${dialect.literal(key[at]!, column)}`)
        .join(' AND '),
    );
  return Array.from({ length: Math.ceil(tests.length / KEYS_A_QUERY) }, (_, at) =>
    selectOf(
      sourceDb,
      sql,
      shape.columns,
      tests.slice(at * KEYS_A_QUERY, (at + 1) * KEYS_A_QUERY).join(' OR '),
    ),
  );
}
