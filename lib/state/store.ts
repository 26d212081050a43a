import { AgentError } from '../data/errors.ts';

/** The parts of a record's name. They may hold any character. */
export type Key = readonly string[];

export interface StoredRecord<T> {
  key: Key;
  value: T;
}

export type BlobContent = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/**
 * Small JSON records and large blobs, kept apart for each scenario. Anyone may read; only the holder of
 * the scenario's lease may write. Reads see every finished write, and a write is atomic and durable.
 */
export interface StateStore {
  /** Takes the lease if nobody has it, it has expired, or its holder is known to be dead. */
  acquire(scenario: string, ttlMs: number): Promise<Lease | Held>;

  /** The lease with this token, for a run that was handed over. Its writes fail if it has been lost. */
  resume(scenario: string, token: string): Lease;

  read<T>(scenario: string, key: Key): Promise<T | undefined>;

  /** Every record whose key starts with these parts, in no order. */
  list<T>(scenario: string, prefix: Key): Promise<StoredRecord<T>[]>;

  readBlob(scenario: string, name: string): AsyncIterable<Uint8Array>;
  listBlobs(scenario: string, namePrefix: string): Promise<string[]>;
}

/** Once another run has taken the lease, every method but `release` throws `LeaseLost`. */
export interface Lease {
  readonly held: false;
  readonly token: string;

  write(key: Key, value: object): Promise<void>;

  /** Writes only over the revision before this one (over nothing, for 1). Else throws `StaleRecord`. */
  advance(key: Key, value: { revision: number }): Promise<void>;

  /** Removing what does not exist is harmless. */
  remove(key: Key): Promise<void>;

  /** A blob's name has only letters, digits and `-`, and always stands for the same bytes. */
  writeBlob(name: string, content: BlobContent): Promise<void>;
  removeBlob(name: string): Promise<void>;

  renew(ttlMs: number): Promise<void>;
  release(): Promise<void>;
}

/** Someone else has the lease. */
export interface Held {
  readonly held: true;
  /** For messages, such as `process 4711 on etl-1`. */
  readonly holder: string;
}

export class LeaseLost extends AgentError {
  constructor(scenario: string) {
    super('terminal', `Another run has taken over scenario ${scenario}, so this one stopped.`);
  }
}

export class StaleRecord extends AgentError {
  constructor(key: Key) {
    super('transient', `Another worker changed the state of ${key.join(' ')}.`);
  }
}
