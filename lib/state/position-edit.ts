import { randomUUID } from 'node:crypto';
import type { Checkpoint, Position } from './records.ts';

/** A user's change to a dataset's position, made in the metrics file or with the `state` command. */
export interface PositionEdit {
  dataset: string;
  /** Default: all of the dataset's. */
  destination?: string;
  /** False is a reset. */
  loaded: boolean;
  /** As typed. */
  watermark?: string;
  /** The value for the `LAST_` tokens, as a canonical time stamp with no zone. */
  extractedAt?: string;
}

export function newCheckpoint<T>(value: T, generation: string = randomUUID()): Checkpoint<T> {
  return { revision: 0, generation, value };
}

/** The edit wins over all that was under way. What that left at the destination is kept for cleaning up. */
export function applyEdit(
  before: Checkpoint<Position> | undefined,
  edit: PositionEdit,
): Checkpoint<Position> {
  const { revision = 0, stamp, draft, uploads, owed } = before ?? {};
  const extractedAt =
    edit.extractedAt === undefined ? before?.value.extractedAt : { local: edit.extractedAt };
  const position: Position = edit.loaded
    ? { loaded: true, watermark: edit.watermark, floor: edit.watermark, extractedAt }
    : { loaded: false };
  // After a reset the source gives the refused rows again.
  const rejects = edit.loaded ? before?.rejects : undefined;
  return { ...newCheckpoint(position), edited: true, revision, stamp, draft, uploads, owed, rejects };
}
