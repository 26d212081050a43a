import type { FileSource } from '../../config/model.ts';
import { isTransient, messageOf } from '../../data/errors.ts';
import type { StoredFile } from '../../stores/store.ts';
import { partOf } from '../destinations/file-names.ts';
import type { Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { loadsOf, type Backlog } from './backlog.ts';
import type { Contents } from './contents.ts';
import { entryOf } from './ledger.ts';
import { isUnchanged, markOf } from './listing.ts';
import { recognize } from './recognition.ts';

/** How much one run reads of files that were marked as seen, or loaded before digests were kept, to learn their digests. */
const BYTES_LEARNT = 64 * 1024 * 1024;
const LEAST_COST_BYTES = 64 * 1024;

export interface Finding extends Omit<Backlog, 'dataset' | 'needed'> {
  contents: Contents;
}

/** The files that a destination has to load in this run. `fault` is told of each that cannot be placed. */
export async function neededFiles(
  job: Job,
  finding: Finding,
  fault: (message: string) => void,
): Promise<Set<StoredFile>> {
  const { dataset, run } = job;
  const { ledger, contents, files } = finding;
  const source = dataset.source as FileSource;
  const options = { ...run.record.options, runId: run.record.runId };
  const needed = new Set<StoredFile>();
  for (const file of files) {
    const standing = await recognize(file, { dataset, ledger, contents, options }).catch(
      async (error: unknown) => {
        if (error instanceof OutOfTime) throw error;
        if (!(await isUnchanged(contents.store, file))) return undefined;
        if (isTransient(error)) throw error;
        return fault(messageOf(error));
      },
    );
    if (standing === 'new') needed.add(file);
    if (standing === 'repeat') {
      const key = `${source.location.prefix}.allow.dups`;
      job.notify(
        'warning',
        `${file.name} has come again with the same content, and is not loaded twice. ${key}=true would load it.`,
      );
    }
    if (standing === 'forgotten') {
      fault(
        `${file.name} is as old as files that were loaded so long ago that they are no longer known. ` +
          'If it was loaded, remove it. If not, give it a new modified time.',
      );
    }
  }
  if (source.action === 'copy') {
    if (!finding.takesBytes && dataset.action === 'replace') redoSplitSnapshot(finding, needed);
    await learnDigests(finding, needed);
    if (!finding.takesBytes && dataset.action !== 'insert' && dataset.action !== 'delete')
      redoLater(job, finding, needed);
  }
  return needed;
}

/** Earlier releases, which kept no digest, replaced the table by each part in turn, and so left only the last. */
function redoSplitSnapshot({ ledger, files }: Finding, needed: Set<StoredFile>): void {
  const last = ledger.latest && ledger.entryFor(ledger.latest.name);
  if (!last || last.digest !== undefined || last.runId === undefined || needed.size > 0) return;
  const load = partOf(last.name)?.load;
  const parts = files.filter(({ name }) => load !== undefined && partOf(name)?.load === load);
  if (parts.length > 1) for (const file of parts) needed.add(file);
}

/** Without its digest, a file whose time alone has changed would be loaded again. */
async function learnDigests({ ledger, contents, files }: Finding, needed: Set<StoredFile>): Promise<void> {
  let left = BYTES_LEARNT;
  for (const file of files) {
    const entry = ledger.entryFor(file.name);
    if (left <= 0) return;
    if (
      !entry ||
      entry.digest !== undefined ||
      entry.mark !== markOf(file) ||
      file.version ||
      needed.has(file)
    )
      continue;
    left -= Math.max(file.size, LEAST_COST_BYTES);
    const digest = await contents.digestOf(file).catch(() => undefined);
    if (digest) ledger.add({ ...entry, ...entryOf(file), digest });
  }
}

/** If a file comes late and the later ones are still there, loading those again after it leaves the newest values. */
function redoLater({ dataset }: Job, finding: Finding, needed: Set<StoredFile>): void {
  const { ledger, files } = finding;
  const { latest } = ledger;
  const first = loadsOf({ ...finding, dataset, needed }).find(
    (load) => !load.isSidecar && load.files[0]!.size > 0,
  );
  if (!first || !latest || first.time >= latest.time || !ledger.entryFor(latest.name)) return;
  const later = new Set(ledger.rewind(first.time));
  for (const file of files) if (later.has(file.name)) needed.add(file);
}
