import { AgentError } from '../data/errors.ts';

export interface RefusedPlace {
  /** Counted from 1 in the rows of one load. */
  row: number;
  /** Unknown where the row as a whole was refused, as by a CHECK constraint. */
  column?: string;
  /** Such as `id=7`. */
  key?: string;
}

/** A destination cannot take a row exactly as it is. */
export class RefusedRow extends AgentError {
  readonly row: number;
  readonly column: string | undefined;
  readonly reason: string;

  constructor({ row, column, key }: RefusedPlace, reason: string, cause?: unknown) {
    const place = column === undefined ? `row ${row}` : `column ${column} of row ${row}`;
    super('terminal', `Cannot load ${place}${key === undefined ? '' : ` (${key})`}: ${reason}`, {
      cause,
      aboutRow: true,
    });
    this.row = row;
    this.column = column;
    this.reason = reason;
  }
}
