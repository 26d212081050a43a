/** Uploads in parallel, `cp` and `unzip` give files their times in any order. Names that differ only in a date tell better. */
import { timeInOurName } from '../../formats/read.ts';

const YEAR_FIRST = /(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_. T]?\d\d(?:[-_.:]?\d\d){0,2})?/;
export const DATE = new RegExp(String.raw`${YEAR_FIRST.source}|\d\d[-_.]\d\d[-_.](?:19|20)\d\d`);

/** Equal for the names that differ only in a date, if they sort by it. Undefined for any other name. */
export function seriesOf(name: string): string | undefined {
  if (timeInOurName(name) !== undefined || !YEAR_FIRST.test(name)) return undefined;
  return name.replace(YEAR_FIRST, (date) => date.replace(/\d/g, '/'));
}

/** A name with a date or a serial number is not used again for newer data. */
export function isNumbered(name: string): boolean {
  return /\d{4}/.test(name);
}

/** `s_0102.csv` and `s_0102_fixed.csv` correct `s_0102.csv`. `s_0102_2.csv` may be the next of that day. */
export function isCorrectionOf(name: string, failed: string): boolean {
  const stem = failed.replace(/(\.[a-z]\w*)+$/i, '');
  return name.startsWith(stem) && !/^[-_. T]?\d/.test(name.slice(stem.length));
}

interface Placed {
  name: string;
  time: number;
}

/**
 * Gives each new file of a series the time that puts it in the order of the dates. `latest` is the file that was loaded
 * last, and `reloadable` are those that were loaded and can be loaded again.
 */
export function timesByDate(
  fresh: Placed[],
  reloadable: Placed[],
  latest: Placed | undefined,
): Map<string, number> {
  const times = new Map<string, number>();
  const loaded = bySeries(reloadable);
  for (const [series, files] of bySeries(fresh)) {
    const places = files.map(({ time }) => time).sort((a, b) => a - b);
    const follows = latest && seriesOf(latest.name) === series ? latest : undefined;
    const others = loaded.get(series) ?? [];
    let ceiling = Infinity;
    for (const [at, { name }] of [...files.entries()].reverse()) {
      while (others.length > 0 && others.at(-1)!.name > name)
        ceiling = Math.min(ceiling, others.pop()!.time - 1);
      const time = follows && name > follows.name ? Math.max(places[at]!, follows.time) : places[at]!;
      times.set(name, Math.min(time, ceiling));
    }
  }
  return times;
}

/** Each in the order of its dates. */
function bySeries(files: Placed[]): Map<string, Placed[]> {
  const found = new Map<string, Placed[]>();
  for (const file of files.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const series = seriesOf(file.name);
    if (series === undefined) continue;
    if (!found.has(series)) found.set(series, []);
    found.get(series)!.push(file);
  }
  return found;
}
