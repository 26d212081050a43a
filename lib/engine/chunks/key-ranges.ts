import type { Cell, Column } from '../../data/columns.ts';
import type { Database } from '../../databases/database.ts';
import type { Selection } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';
import type { Extract } from '../extract.ts';
import { NO_ORDINAL, ordinalOf } from '../watermark/scale.ts';

/** From `from` up to, and without, `to`. A missing end is open. */
export interface KeyRange {
  from?: Cell[];
  to?: Cell[];
}

export interface KeyedQuery extends Pick<Extract, 'sql' | 'keys' | 'watermark'> {
  shape: { columns: Column[] };
}

/** Asks a database about a query's rows by their key. The database does all comparing, in its own collation. */
export class KeyRanges {
  readonly #db: Database;
  readonly #extract: KeyedQuery;
  readonly #keys: Column[];

  constructor(db: Database, extract: KeyedQuery) {
    this.#db = db;
    this.#extract = extract;
    this.#keys = extract.keys.map((key) => extract.shape.columns.find(({ name }) => name === key)!);
  }

  get mayBeNull(): boolean {
    return this.#keys.some(({ nullable }) => nullable);
  }

  /** The query for a range, or for the rows that have a NULL in their key. */
  rowsIn(range: KeyRange | 'nulls'): string {
    const where =
      range === 'nulls'
        ? this.#keys.map((key) => `${this.#name(key)} IS NULL`).join(' OR ')
        : this.#within(range);
    return this.#select({ columns: this.#extract.shape.columns.map((column) => this.#name(column)), where });
  }

  /** The key that lies about `rows` rows into the range, and above its start. Undefined if it has no more. */
  keyAfter(range: KeyRange, rows: number): Promise<Cell[] | undefined> {
    const columns = this.#keys.map((key) => this.#name(key));
    const where = this.#within(range, '>');
    const pick = { orderBy: columns, skip: range.from ? rows - 1 : rows };
    return this.#firstRow(this.#select({ columns, where, pick }), this.#keys);
  }

  count(range?: KeyRange): Promise<number> {
    return this.#countWhere(range && this.#within(range));
  }

  /** The greatest watermark that marks a point. */
  async top(): Promise<string | undefined> {
    const { watermark } = this.#extract;
    if (!watermark) return undefined;
    const { column, scale } = watermark;
    const name = this.#name(column);
    for (let where: string | undefined; ;) {
      const query = this.#select({
        columns: [`MAX(${name}) AS ${this.#db.dialect.quote(column.name)}`],
        where,
      });
      const [top] = (await this.#firstRow(query, [column])) ?? [];
      if (top == null) return undefined;
      if (ordinalOf(scale, top) !== NO_ORDINAL) return top;
      where = `${name} < ${this.#db.dialect.literal(top, column)}`;
    }
  }

  /** Null if fewer rows have a watermark. */
  async nthGreatest(place: number): Promise<string | null> {
    const { column, scale } = this.#extract.watermark!;
    const name = this.#name(column);
    const pick = { orderBy: [`${name} DESC`], skip: place - 1 };
    const query = this.#select({ columns: [name], where: `${name} IS NOT NULL`, pick });
    const [value] = (await this.#firstRow(query, [column])) ?? [];
    return value == null || ordinalOf(scale, value) === NO_ORDINAL ? null : value;
  }

  countAbove(value: string): Promise<number> {
    const { column } = this.#extract.watermark!;
    return this.#countWhere(`${this.#name(column)} > ${this.#db.dialect.literal(value, column)}`);
  }

  async #countWhere(where: string | undefined): Promise<number> {
    const [row] = await this.#db.select(
      this.#select({ columns: [`${rowCount(this.#db.dialect)} AS n`], where }),
    );
    return Number(row![0]);
  }

  async #firstRow(query: string, columns: Column[]): Promise<Cell[] | undefined> {
    const rows: Cell[][] = [];
    for await (const batch of this.#db.read(query, columns)) rows.push(...batch.rows());
    return rows[0];
  }

  #within({ from, to }: KeyRange, above: '>' | '>=' = '>='): string {
    return [
      ...this.#keys.map((key) => `${this.#name(key)} IS NOT NULL`),
      ...(from ? [this.#compared(above, from)] : []),
      ...(to ? [this.#compared('<', to)] : []),
    ].join(' AND ');
  }

  /** Row comparison spelt out, as not every engine has it. The first term lets an index be used. */
  #compared(operator: '>' | '>=' | '<', values: Cell[], at = 0): string {
    const key = this.#keys[at]!;
    const term = (sign: string): string =>
      `${this.#name(key)} ${sign} ${this.#db.dialect.literal(values[at]!, key)}`;
    if (at === this.#keys.length - 1) return term(operator);
    const strict = operator[0]!;
    return `${term(`${strict}=`)} AND (${term(strict)} OR ${this.#compared(operator, values, at + 1)})`;
  }

  #select(selection: Selection): string {
    return this.#db.dialect.selectFrom(this.#extract.sql, selection);
  }

  #name({ name }: Column): string {
    return `q.${this.#db.dialect.quote(name)}`;
  }
}
