import { selectColumns } from '../../data/batch-columns.ts';
import type { RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { Dialect } from '../../databases/dialect.ts';
import { keyIndexesOf, targetColumns, type Mapping } from '../destinations/table-mapping.ts';
import type { Reject } from './file.ts';
import { identities, valuesFor } from './fit.ts';

/** Where a row stands among those with its key. One from an earlier load has no `place`. */
interface Version {
  place?: number;
  watermark?: string;
}

/** The table's column in which the greatest of a key's rows wins, if there is one. */
export function watermarkOf({ pairs }: Mapping, sourceColumn: string | undefined): Column | undefined {
  return pairs.find(({ from }) => from.name === sourceColumn)?.to;
}

/** Watches the keys of one load, to learn which rows that were set aside have a newer version by now. */
export class Versions {
  /** The ids of those rows. */
  readonly overtaken = new Set<string>();
  readonly #waiting = new Map<string, (Version & { id: string })[]>();
  readonly #dialect: Dialect;
  readonly #keys: Column[];
  readonly #keyIndexes: number[];
  readonly #keysOf: (batch: RowBatch) => string[];
  readonly #mapping: Mapping;
  readonly #watermark: Column | undefined;

  constructor(mapping: Mapping, watermark: Column | undefined, dialect: Dialect) {
    const columns = targetColumns(mapping);
    this.#keyIndexes = keyIndexesOf(mapping);
    this.#keys = this.#keyIndexes.map((at) => columns[at]!);
    this.#keysOf = identities(this.#keys);
    this.#mapping = mapping;
    this.#watermark = watermark;
    this.#dialect = dialect;
  }

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  /** `place` is the row's number in this load, if it is of this load. */
  async add(reject: Reject, place?: number): Promise<void> {
    const key = await this.#keyOf(reject);
    if (key === undefined) return;
    const watermark = this.#watermark && (await valuesFor(reject, [this.#watermark], this.#dialect));
    const version = { id: reject.id, place, watermark: watermark && this.#spell(watermark) };
    this.#overtake(key, version);
    const others = this.#waiting.get(key) ?? [];
    if (others.some((other) => overtakes(other, version))) this.overtaken.add(reject.id);
    else this.#waiting.set(key, [...others, version]);
  }

  /** Takes rows as the staging table has them. */
  noteLoaded(batch: RowBatch): void {
    const { pairs, sequence } = this.#mapping;
    const watermarkAt = pairs.findIndex(({ to }) => to === this.#watermark);
    this.#keysOf(selectColumns(batch, this.#keyIndexes)).forEach((key, row) => {
      if (!this.#waiting.has(key)) return;
      this.#overtake(key, {
        place: sequence ? Number(batch.cell(row, pairs.length)) : 0,
        watermark: this.#watermark && this.#spell(selectColumns(batch.slice(row, row + 1), [watermarkAt])),
      });
    });
  }

  #overtake(key: string, version: Version): void {
    const versions = this.#waiting.get(key) ?? [];
    for (const { id } of versions.filter((each) => overtakes(version, each))) this.overtaken.add(id);
    const left = versions.filter(({ id }) => !this.overtaken.has(id));
    if (left.length > 0) this.#waiting.set(key, left);
    else this.#waiting.delete(key);
  }

  /** A key that the table cannot hold is known by its text. A NULL key identifies nothing. */
  async #keyOf(reject: Reject): Promise<string | undefined> {
    const fitted = await valuesFor(reject, this.#keys, this.#dialect);
    const { form, cells } = reject;
    const key =
      fitted?.rows()[0] ??
      form.keys.map((name) => cells[form.columns.findIndex((each) => each.name === name)]);
    if (key.length === 0 || key.includes(null)) return undefined;
    return fitted ? this.#keysOf(fitted)[0] : `\n${JSON.stringify(key)}`;
  }

  #spell(watermark: RowBatch): string {
    return identities([this.#watermark!])(watermark)[0]!;
  }
}

/** A later load wins, and within one load the later row. Where watermarks differ, a replay lets the table judge. */
function overtakes(a: Version, b: Version): boolean {
  if (a.place === undefined) return false;
  return b.place === undefined || (a.place > b.place && a.watermark === b.watermark);
}
