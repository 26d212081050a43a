import type { RunReport } from '../engine/host.ts';

/** Of a run or a load, in milliseconds. */
export function lengthOf({ startedAt, finishedAt }: { startedAt: string; finishedAt: string }): number {
  return Date.parse(finishedAt) - Date.parse(startedAt);
}

export function rowsLoadedIn({ loads }: RunReport): number {
  return loads.reduce((sum, { rowsLoaded }) => sum + rowsLoaded, 0);
}

/** The password may then have been rotated. */
export function failedToLogIn(run: RunReport): boolean {
  return [run, ...run.loads].some(({ failedStep }) => failedStep === 'login');
}
