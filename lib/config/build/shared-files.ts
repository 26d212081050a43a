import { DATASET_KEYS } from '../keys/scenario-keys.ts';
import type { FileSource, Location, Scenario } from '../model.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';

interface Use {
  scenario: string;
  dataset: string;
  source: FileSource;
}

/** `move` waits only for the datasets of its own scenario that name the same source. Any other reader would miss files. */
export function checkSharedFiles(reader: Reader, scenarios: Scenario[]): void {
  const byFolder = new Map<string, Use[]>();
  for (const { name: scenario, datasets } of scenarios) {
    for (const { name: dataset, source } of datasets) {
      if (source.kind !== 'files' || source.api) continue;
      const use = { scenario, dataset, source };
      const folder = source.location.unresolved ? source.name : folderOf(source.location);
      const earlier = byFolder.get(folder) ?? [];
      const rival = earlier.find((other) => compete(use, other));
      byFolder.set(folder, [...earlier, use]);
      if (!rival) continue;
      const keys = new Section(reader, DATASET_KEYS, `scenario.${scenario}.${dataset}`);
      keys.fault('source', describeClash(use, rival));
    }
  }
}

function compete(a: Use, b: Use): boolean {
  if (a.scenario === b.scenario && a.source.name === b.source.name) return false;
  return [a, b].some(({ source }) => source.action === 'move') && overlap(a.source.pattern, b.source.pattern);
}

function describeClash({ source }: Use, rival: Use): string {
  const movers = new Set(
    [source, rival.source].filter(({ action }) => action === 'move').map(({ name }) => name),
  );
  const settings = [...movers].map((name) => `file.source.${name}.action=copy`).join(' and ');
  const narrower =
    source.name === rival.source.name ? '' : ', or give them patterns that no one name matches';
  return (
    `${rival.dataset} of scenario ${rival.scenario} reads the same files (${rival.source.pattern}), and action=move would ` +
    `remove one before both have it. Put both datasets in one scenario with one source, or set ${settings}${narrower}.`
  );
}

/** Servers often give each user a root of their own. */
export function folderOf({ transport, host, port, user, endpoint, path }: Location): string {
  if (transport === 's3') return JSON.stringify([endpoint, host, path]);
  const isSftp = transport === 'sftp';
  const folder = path.replace(/^\/?~(\/|$)/, '').replace(/\/$/, '');
  return JSON.stringify([isSftp, host.toLowerCase(), port ?? (isSftp ? 22 : 21), user, folder]);
}

/**
 * Whether one name can match both. Patterns such as `*orders*` and `*items*` always share some made-up name, so they count
 * only if one takes in the other. A run stops at a file that matches both.
 */
function overlap(first: string, second: string): boolean {
  if (!/[*?]/.test(first + second)) return first === second;
  const [a, b] = [Array.from(first.toLowerCase()), Array.from(second.toLowerCase())];
  const hasInnerText = (pattern: string): boolean => /\*[^*]+\*/.test(pattern);
  if (!hasInnerText(first) || !hasInnerText(second)) return shareName(a, b);
  return (
    shareName(
      a,
      b.filter((each) => each !== '*'),
    ) ||
    shareName(
      b,
      a.filter((each) => each !== '*'),
    )
  );
}

/** Whether one name matches both. `reached[j]` says that the part of `a` so far and the first `j` of `b` can. */
function shareName(a: string[], b: string[]): boolean {
  let above: boolean[] = [];
  for (let i = 0; i <= a.length; i++) {
    const reached: boolean[] = [];
    for (let j = 0; j <= b.length; j++) {
      const [x, y] = [a[i - 1], b[j - 1]];
      reached[j] =
        i + j === 0 ||
        (above[j] === true && (x === '*' || b[j] === '*')) ||
        (reached[j - 1] === true && (y === '*' || a[i] === '*')) ||
        (above[j - 1] === true && (x === y || x === '?' || y === '?'));
    }
    above = reached;
  }
  return above[b.length]!;
}
