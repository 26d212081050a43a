import type { LogicalType, TypeOf } from '../../data/columns.ts';
import type { Fit, Glance, ValueLimits } from '../dialect.ts';

/** One column's way from a type to another. */
export type Crossing<Kind = unknown> = Context & { to: TypeOf<Kind> };

interface Context {
  from: LogicalType;
  limits: ValueLimits;
  /** Which of the two columns can hold a time that is negative or beyond a day. */
  elapsedTimes?: { from?: boolean; to?: boolean };
  /** Counts a value that a documented rule has changed. */
  count: (rule: string) => void;
}

export type { Fit };

export function withGlance(glance: Glance, fit: Fit): Fit {
  return Object.assign(fit, { glance });
}

/** Its message goes on from the value: `is not a number`. */
export class Misfit extends Error {}

export function refuse(reason: string): never {
  throw new Misfit(reason);
}
