import { activityOf } from '../../databases/activity.ts';
import type { Database } from '../../databases/database.ts';
import { rowCount } from '../../databases/sql.ts';
import type { Segment } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import { currentLayout } from './remembered.ts';
import { ifAllowed } from './transactions.ts';
import { boundsAfter, horizonOf, isNumber } from './bounds.ts';

/** Reading so many rows again costs more than a checksum of them. */
export const LARGE_PART = 10_000;

/** The rows of `delta` above `start` and up to `upTo`, or with no `upTo` those whose watermark is NULL. */
interface Part {
  start: string | undefined;
  upTo: string | undefined;
}

/** Lets the source's checksum stand for a large part of the window, so that an idle run does not read it again. */
export class Watcher {
  readonly #db: Database;
  readonly #extract: Extract;
  /** From before the read. */
  readonly #asked: (Part & { checksum: string | undefined })[] = [];

  constructor(db: Database, extract: Extract) {
    this.#db = db;
    this.#extract = extract;
  }

  /** Gives the extract without the parts that are as they were. */
  async narrow(): Promise<Extract> {
    const extract = this.#extract;
    const { position, query, rules, horizon, watermark } = extract;
    if (rules.by !== 'watermark' || !horizon) return extract;
    if (query === 'full') {
      // Rows that share one number never leave the window by themselves.
      const { ceiling } = horizon;
      if (ceiling != null && isNumber(watermark!.column))
        await this.#ask({ start: boundsAfter(extract, ceiling).start, upTo: ceiling });
      return extract;
    }

    const start = horizonOf(extract).from.start ?? undefined;
    const skipped: Segment[] = [];
    for (const segment of start === position.window?.start ? (position.window?.segments ?? []) : []) {
      const { watch } = segment;
      const checksum = watch && (await this.#ask({ start: watch.start, upTo: watch.upTo }));
      if (checksum !== undefined && checksum === watch!.checksum) skipped.push(segment);
    }
    if (skipped.length === 0) return extract;
    const where = skipped
      .map(({ watch }) => this.#outside({ start: watch!.start, upTo: watch!.upTo }))
      .join(' AND ');
    return { ...extract, skipped, sql: this.#db.dialect.selectFrom(extract.sql, { where }) };
  }

  askedUpTo(start: string | undefined): string | undefined {
    return this.#asked.find((part) => part.upTo !== undefined && part.start === start)?.upTo;
  }

  /** After the read: the checksum of a part, if that is sure to be of the rows that were read. */
  async confirm(part: Part, rows: number): Promise<string | undefined> {
    const before = this.#asked.find(
      ({ start, upTo }) => upTo === part.upTo && (start === part.start || !upTo),
    );
    if (!before && !this.#hasPassed(part)) return undefined;
    const checksum = await this.#checksum(part).catch(() => undefined);
    const isSame = checksum === (before ?? { checksum }).checksum && checksum?.split(' ')[0] === `${rows}`;
    return isSame ? checksum : undefined;
  }

  async #ask(part: Part): Promise<string | undefined> {
    const checksum = await this.#checksum(part);
    this.#asked.push({ ...part, checksum });
    return checksum;
  }

  /** The count, and a sum where the engine has one. A count alone will do for rows that are not expected to change. */
  async #checksum(part: Part): Promise<string | undefined> {
    const { dialect } = this.#db;
    const covered = new Set(currentLayout(this.#extract).columns.map(({ name }) => name));
    const columns = this.#extract.shape.columns.filter(({ name }) => covered.has(name));
    const sums = activityOf(dialect.engine).checksums?.(this.#db, columns) ?? [];
    const delta = this.#extract.render('delta', { start: part.start ?? null });
    for (const sum of this.#hasPassed(part) ? [...sums, undefined] : sums) {
      const selected = [`${rowCount(dialect)} AS n`, ...(sum ? [`${sum} AS s`] : [])];
      const query = dialect.selectFrom(delta, { columns: selected, where: this.#inside(part) });
      const rows = await ifAllowed(this.#db.select(query));
      if (rows) return rows[0]!.join(' ');
    }
    return undefined;
  }

  /** True if a change made now would give a row a watermark outside this part. */
  #hasPassed({ upTo }: Part): boolean {
    const { scale, reach } = this.#extract.watermark!;
    const now = scale.now(this.#extract.clock);
    return upTo === undefined || (now !== undefined && scale.compare(scale.back(now, reach), upTo) >= 0);
  }

  #inside({ start, upTo }: Part): string {
    if (upTo === undefined) return `${this.#column} IS NULL`;
    return [...this.#compared('>', start), ...this.#compared('<=', upTo)].join(' AND ');
  }

  #outside({ start, upTo }: Part): string {
    if (upTo === undefined) return `${this.#column} IS NOT NULL`;
    return `(${[...this.#compared('>', upTo), ...this.#compared('<=', start), `${this.#column} IS NULL`].join(' OR ')})`;
  }

  #compared(sign: string, value: string | undefined): string[] {
    if (value === undefined) return [];
    return [`${this.#column} ${sign} ${this.#db.dialect.literal(value, this.#extract.watermark!.column)}`];
  }

  get #column(): string {
    return `q.${this.#db.dialect.quote(this.#extract.watermark!.column.name)}`;
  }
}
