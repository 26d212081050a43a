import type { Destination, FileSource } from '../../config/model.ts';
import { readRows } from '../../formats/read.ts';
import type { Position, RunOptions } from '../../state/records.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import { datedFolder } from '../destinations/dated-folder.ts';
import { targetOf } from '../destinations/registry.ts';
import type { DestinationPlan } from '../host.ts';
import { nowOf, type Setting } from '../job.ts';
import { loadsOf } from './backlog.ts';
import { Contents } from './contents.ts';
import { takesBytes } from './copy.ts';
import { Ledger } from './ledger.ts';
import { listFiles, sidecarsOf } from './listing.ts';
import { vetFile } from './mask-guard.ts';
import { recognize } from './recognition.ts';
import { hookTokens, readOptionsOf } from './rows.ts';
import { webTokens } from './web-tokens.ts';

export type Steps = Pick<DestinationPlan, 'target' | 'steps'>;

const FILES_SHOWN = 20;

/** What the next run would read, in words, and a function that plans it for one destination. Asks no web service. */
export async function planFiles(
  setting: Setting,
  source: FileSource,
  options: RunOptions,
): Promise<{ reason: string; stepsFor: (destination: Destination, position: Position) => Promise<Steps> }> {
  const withSource = <T>(work: (store: Store) => Promise<T>): Promise<T> =>
    setting.connections.withStore(source.location, work);
  const place = await withSource(async ({ description }) => description);
  if (source.api) {
    return {
      reason: `the answer of ${place}`,
      stepsFor: async (_, position) =>
        planRequest(setting, source, options.full ? { loaded: false } : position),
    };
  }
  const { files } = await withSource((store) => listFiles(store, source));
  const fate = source.action === 'move' ? 'removed once every destination has them' : 'left in place';
  return {
    reason: `files named ${source.pattern} in ${place}: ${files.length}, ${fate}`,
    async stepsFor(destination, position) {
      const { dataset, host } = setting;
      const ledger = await Ledger.open(setting, destination.name, position, files);
      if (!position.loaded) await ledger.clear();
      const lacking = new Set<StoredFile>();
      await withSource(async (store) => {
        const contents = new Contents(host, store);
        for (const file of files)
          if ((await recognize(file, { dataset, ledger, contents, options })) === 'new') lacking.add(file);
      });
      const backlog = { dataset, ledger, files, needed: lacking, takesBytes: takesBytes(destination) };
      const needed = loadsOf(backlog).flatMap((load) => load.files);
      if (takesBytes(destination)) {
        const target = await setting.connections.withStore(
          destination.location,
          async (store) => store.description,
        );
        const folder = datedFolder(setting, destination, nowOf(setting.host));
        return { target: folder ? `${target}/${folder}` : target, steps: named('copy', needed) };
      }
      const sidecars = sidecarsOf(files);
      const data = needed.filter(({ name }) => !sidecars.has(name));
      if (!data[0]) return { steps: [] };
      const { target, steps } = await withSource((store) =>
        planLoad(setting, store, data[0]!, destination, position),
      );
      return { target, steps: [...named('load', data), ...steps] };
    },
  };
}

function planRequest({ dataset }: Setting, source: FileSource, position: Position): Steps {
  const fill = webTokens(dataset, source, position);
  const tokens = [...(source.location.http?.url.matchAll(/\{([^{}]*)\}/g) ?? [])].flatMap(
    ([braces, text]) => {
      const value = fill(text!);
      return value === undefined
        ? []
        : [value === null ? `leave out ${braces}` : `send ${value} for ${braces}`];
    },
  );
  return { steps: [...tokens, 'load the answer'] };
}

/** The statements for the first file. */
async function planLoad(
  setting: Setting,
  store: Store,
  { name }: StoredFile,
  destination: Destination,
  position: Position,
): Promise<Steps> {
  const target = targetOf(setting, destination);
  const sibling = async (other: string) => ((await store.stat(other)) ? store.read(other) : undefined);
  const rows = await readRows({ name, open: () => store.read(name), sibling }, setting.scenario.format, {
    targetColumns: await target.columns?.(),
    ...readOptionsOf(setting.dataset),
    warn: (message) => setting.notify('warning', message),
  });
  const vetted = await vetFile(setting, position, name, rows).finally(() => rows.close());
  if (rows.columns.length === 0) return { steps: [] };
  const shape = { columns: rows.columns, primaryKey: [], indexes: [], vetted };
  return target.plan({ shape, tokens: hookTokens(setting, { [setting.dataset.name]: position }) });
}

function named(verb: string, files: StoredFile[]): string[] {
  const steps = files.slice(0, FILES_SHOWN).map(({ name, size }) => `${verb} ${name} (${size} bytes)`);
  return files.length > FILES_SHOWN ? [...steps, `${verb} ${files.length - FILES_SHOWN} more files`] : steps;
}
