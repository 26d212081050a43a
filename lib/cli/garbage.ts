import { setFlagsFromString } from 'node:v8';

/** A later V8 may not know the flags, and would say so on the terminal. */
const NEWEST_TRIED = 13;
/** A changed flag voids V8's cached code, so most modules should have loaded. */
const START_UP_MS = 400;
const PERIOD_MS = 500;
const MANY_COLLECTIONS = 25;

/** Suits V8's collector to a program that streams buffers through a small heap. */
export function tuneCollector(): void {
  if (Number.parseInt(process.versions.v8) > NEWEST_TRIED) return;
  setTimeout(() => {
    markLessEagerly();
    growNurseryOnlyWhenBusy();
  }, START_UP_MS).unref();
}

/**
 * V8 counts buffers against the limit of its heap, so during a load it would mark the whole heap after each
 * 20 MB: an eighth of the agent's work. Left at that, it would let the heap grow to four times what is alive, as it
 * does over millions of Parquet rows.
 */
function markLessEagerly(): void {
  setFlagsFromString('--incremental-marking-hard-trigger=300');
  setFlagsFromString('--heap-growing-percent=25');
}

/**
 * V8 doubles the space for new objects whenever enough of them have survived in total, and spent buffers then wait
 * twice as long. So a long load would take more memory than a short one. Only work that fills the space often gains.
 */
function growNurseryOnlyWhenBusy(): void {
  let collections = 0;
  let growth: number | undefined;
  const decide = (): void => {
    const wanted = collections >= MANY_COLLECTIONS ? 2 : 1;
    if (wanted !== growth) setFlagsFromString(`--semi-space-growth-factor=${(growth = wanted)}`);
    collections = 0;
  };
  new PerformanceObserver((list) => (collections += list.getEntries().length)).observe({ type: 'gc' });
  decide();
  setInterval(decide, PERIOD_MS).unref();
}
