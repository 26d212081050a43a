import type { Lookback } from '../../config/model.ts';
import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { SourceClock } from '../../databases/database.ts';
import { numberScale } from './number-scale.ts';
import { timeScale } from './time-scale.ts';

/** The ordinal of NULL, and of values that mark no point: `infinity` and `NaN`. */
export const NO_ORDINAL = -Infinity;

export type Reach = Exclude<Lookback, { kind: 'off' }>;

/** Order and arithmetic on the canonical text of one watermark column. */
export interface Scale {
  /** A float that never contradicts `compare`, though it may tie values that differ. It makes no string. */
  ordinal(bytes: Buffer, start: number, end: number): number;
  compare(a: string, b: string): number;
  /** Canonical text for a value that a user typed, if it is of this type. */
  parse(typed: string, clock: SourceClock): string | undefined;
  /** The value to give `delta`, so that it reads the lookback before `value` again. */
  back(value: string, reach: Reach | undefined): string;
  /** The lookback in words. */
  describe(reach: Reach | undefined): string;
  /** The clock's reading as a value of the column. Numbers have none. */
  now(clock: SourceClock): string | undefined;
}

export function scaleOf({ name, type }: Pick<Column, 'name' | 'type'>): Scale {
  if (type.kind === 'date' || type.kind === 'timestamp') return timeScale(name, type);
  if (type.kind === 'integer' || type.kind === 'decimal' || type.kind === 'float') {
    return numberScale(name, type);
  }
  throw terminal(
    `The watermark column ${name} is of type ${type.kind}. ` +
      'Set high.watermark.field to a date, time-stamp or number column, or cast it in the query.',
  );
}

export function ordinalOf(scale: Scale, value: string): number {
  return scale.ordinal(Buffer.from(value), 0, value.length);
}

export function greatest(scale: Scale, ...values: (string | undefined)[]): string | undefined {
  return sorted(scale, values).at(-1);
}

export function least(scale: Scale, ...values: (string | undefined)[]): string | undefined {
  return sorted(scale, values)[0];
}

/** As `least`, where null is below every value. */
export function lowestOf(scale: Scale, ...values: (string | null | undefined)[]): string | null | undefined {
  return values.includes(null) ? null : least(scale, ...(values as (string | undefined)[]));
}

function sorted(scale: Scale, values: (string | undefined)[]): string[] {
  return values.filter((value) => value !== undefined).sort((a, b) => scale.compare(a, b));
}
