/**
 * The types that all engines and formats share. A value travels as exact, canonical text, never as a
 * `number` or a `Date`; the comment on each kind gives that text.
 */
export type LogicalType =
  /** `t` or `f`. */
  | { kind: 'boolean' }
  /** `-12`. */
  | { kind: 'integer'; bits: 8 | 16 | 32 | 64; unsigned?: boolean }
  /** `-12.50`, with no exponent; also `NaN`, `Infinity`, `-Infinity`. No precision means any. */
  | { kind: 'decimal'; precision?: number; scale?: number }
  /** The shortest text that reads back the same, `1.5e+300`; also `NaN`, `Infinity`, `-Infinity`. */
  | { kind: 'float'; bits: 32 | 64 }
  /** `length` counts characters; `padded` is SQL's CHAR. */
  | { kind: 'text'; length?: number; padded?: boolean }
  /** `\x00ff`. */
  | { kind: 'binary'; length?: number }
  /** `2026-01-31`; also `0044-03-15 BC`, `infinity`, `-infinity`. */
  | { kind: 'date' }
  /** `23:59:59.5`: the fraction has no trailing zeros. From MySQL, also `-01:30:00` and `100:00:00`. */
  | { kind: 'time'; precision: number }
  /** Date, space, time. A zoned one ends in its offset: `+00` wherever the engine keeps none, or `+05:30`. */
  | { kind: 'timestamp'; precision: number; zoned: boolean }
  /** Lower case, with hyphens. */
  | { kind: 'uuid' }
  | { kind: 'json' }
  /** A type of one engine (array, interval, geometry), in that engine's own text. */
  | { kind: 'other' };

export type TypeOf<Kind> = Extract<LogicalType, { kind: Kind }>;

/** A value as canonical text, or SQL's NULL. */
export type Cell = string | null;

/** How the engine that a column came from names its type, so that the same engine can keep it. */
export interface NativeType {
  engine: string;
  /** As written in CREATE TABLE. */
  name: string;
  /** Set for a user-defined type: the built-in one that holds its values where it does not exist. */
  fallback?: string;
}

export interface Column {
  name: string;
  type: LogicalType;
  nullable: boolean;
  native?: NativeType;
  /** Set for a source's text whose collation or type takes `ann` and `Ann` for one value. */
  ignoresCase?: boolean;
  /** With `ignoresCase`: the collation's name, where `native` leaves it out. */
  collation?: string;
}

export interface Index {
  columns: string[];
  unique: boolean;
}

/** The columns of a result or a table, with its keys where they are known. */
export interface Shape {
  columns: Column[];
  /** Empty when there is none. For a query, set only if it is sure to be unique in the result. */
  primaryKey: string[];
  /** Indexes on plain columns, without the primary key. */
  indexes: Index[];
}

/** Finds a name by its exact spelling first, then ignoring case. Gives -1 if there is none. */
export function indexOfName(named: readonly { name: string }[], name: string): number {
  const exact = named.findIndex((each) => each.name === name);
  if (exact >= 0) return exact;
  const folded = name.toLowerCase();
  return named.findIndex((each) => each.name.toLowerCase() === folded);
}
