import type { Bed } from './bed.ts';
import type { Sample } from './measure.ts';

export interface Workload {
  /** What `npm run bench -- NAME` selects. */
  name: string;
  title: string;
  /** Without one, only memory is judged. */
  time?: TimeTarget;
  /** Where the limit is the agent too: this one may take no more memory than that. */
  sameMemory?: boolean;
  /** Left out unless it is named. */
  long?: boolean;
  /** Not timed. What it makes through `bed` is removed after the last round. */
  prepare(bed: Bed): Promise<Contest>;
}

export interface TimeTarget {
  /** `ratio`: the agent's time over the limit's. `excess`: the milliseconds that it takes longer. */
  as: 'ratio' | 'excess';
  first: number;
  goal?: number;
}

/** `agent` and `limit` each set up what they need, and give the sample of the part that counts. */
export interface Contest {
  beforeRound?(): Promise<void>;
  agent(): Promise<Sample>;
  limit?(): Promise<Sample>;
  /** Throws unless the agent's last result equals the source. */
  verify(): Promise<void>;
}
