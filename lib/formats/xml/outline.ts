import { newSetting } from '../parameters.ts';
import { utf8Of } from '../reading/encoding.ts';
import { isEnvelope } from '../reading/envelope.ts';
import { countNames } from '../reading/grid.ts';
import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { looseName } from '../reading/names.ts';
import { BadFile, type Reading } from '../reading/table.ts';
import { localName, parseWholeXml, type Attributes } from './parser.ts';

/** What all the elements at one path of a document have, taken together. */
export interface Outline {
  name: string;
  /** Some parent holds more than one. */
  repeats: boolean;
  hasText: boolean;
  attributes: Set<string>;
  children: Map<string, Outline>;
}

/** Without those that only speak of namespaces and schemas. A prefix stays only where it tells two apart. */
export function dataAttributes(attributes: Attributes): [name: string, value: string][] {
  const entries = Object.entries(attributes).filter(([name]) => !/^(xmlns|xsi:|xml:)/.test(name));
  if (!entries.some(([name]) => name.includes(':'))) return entries;
  const names = entries.map(([name]) => localName(name));
  const shared = new Set(names.toSorted().filter((name, index, sorted) => name === sorted[index + 1]));
  return entries.map(([name, value], index) => [
    shared.has(names[index]!) ? name.replace(':', '_') : names[index]!,
    value,
  ]);
}

function newOutline(name: string): Outline {
  return { name, repeats: false, hasText: false, attributes: new Set(), children: new Map() };
}

/** Gives undefined for an empty file. */
export async function outlineOf({ file, settings }: Reading): Promise<Outline | undefined> {
  const top = newOutline('');
  const open = [{ outline: top, seen: new Set<string>() }];
  let size = 0;
  await parseWholeXml(file.name, utf8Of(file, settings), {
    open(name, attributes, _, line, before) {
      const parent = open.at(-1)!;
      parent.outline.hasText ||= before.trim() !== '';
      let outline = parent.outline.children.get(name);
      if (!outline) parent.outline.children.set(name, (outline = newOutline(name)));
      outline.repeats ||= parent.seen.has(name);
      parent.seen.add(name);
      for (const [attribute] of dataAttributes(attributes)) outline.attributes.add(attribute);
      size = Math.max(size, parent.outline.children.size, outline.attributes.size);
      if (size > LIMITS.columns) throw new BadFile(`${file.name}, line ${line}`, TOO_MANY_COLUMNS);
      open.push({ outline, seen: new Set() });
    },
    close(_, text) {
      open.pop()!.outline.hasText ||= text.trim() !== '';
    },
  });
  return [...top.children.values()][0];
}

/** The path from the root to the element that is a row. */
export function findRowPath(root: Outline, reading: Reading): Outline[] {
  const { file, settings, records, warn } = reading;
  const paths = allPaths([root]);
  const text = (path: Outline[]) => path.map(({ name }) => name).join('.');
  if (records !== undefined) {
    const wanted = `.${records.split(/[./]/).filter(Boolean).join('.')}`;
    const path = paths.find((each) => `.${text(each)}`.endsWith(wanted));
    if (!path) throw new BadFile(file.name, `it has no element ${records}. Correct the records path`);
    return path;
  }
  const outermost = paths.filter((path) => path.findIndex(({ repeats }) => repeats) === path.length - 1);
  const withFields = outermost.filter((path) => hasFields(path.at(-1)!));
  const single = onlyRecord([root]);
  // One record that holds a list looks just like a list that has some facts beside it.
  const doubtful =
    withFields.length === 1 &&
    single.length > 1 &&
    withFields[0]!.length > single.length &&
    hasLeaves(single.at(-1)!);
  const candidates = doubtful ? [single, ...withFields] : withFields;
  if (candidates.length < 2) {
    const isPlainList = single.length === 1 && outermost[0] && namesBeside(outermost[0], false).length === 0;
    const path = candidates[0] ?? (isPlainList ? outermost[0]! : single);
    const beside = namesBeside(path, true);
    if (beside.length === 0) return path;
    if (isList(reading, path, beside)) {
      warn(`${file.name}: the rows are the elements ${text(path)}, and all beside them is left out.`);
      return path;
    }
    throw new BadFile(
      file.name,
      `it may be one record, or a list of ${path.at(-1)!.name} without ${beside[0]}. ` +
        `Set records=${root.name} for the first, or ${newSetting(settings, `records=${text(path)}`)}`,
    );
  }
  const names = candidates.slice(0, 5).map(text);
  const list = withFields[0]!;
  const likeliest = doubtful && isList(reading, list, namesBeside(list, true)) ? text(list) : names[0];
  throw new BadFile(
    file.name,
    `a row may be any of ${names.join(', ')}. Name one: ${newSetting(settings, `records=${likeliest}`)}`,
  );
}

function allPaths(path: Outline[]): Outline[][] {
  return [path, ...[...path.at(-1)!.children.values()].flatMap((child) => allPaths([...path, child]))];
}

export function holdsValues({ hasText, attributes, children }: Outline): boolean {
  return hasText || attributes.size > 0 || [...children.values()].some(holdsValues);
}

/** The names of what the document holds outside the elements at the end of `path`. */
function namesBeside(path: Outline[], countsAttributes: boolean): string[] {
  return path
    .slice(0, -1)
    .flatMap(({ name, hasText, attributes, children }, depth) => [
      ...(hasText ? [name] : []),
      ...(countsAttributes ? attributes : []),
      ...[...children.values()]
        .filter((child) => child !== path[depth + 1] && holdsValues(child))
        .map((child) => child.name),
    ]);
}

/** Whether what lies beside the elements at the end of `path` only describes the list of them. */
function isList(reading: Reading, path: Outline[], beside: string[]): boolean {
  const { targetColumns } = reading;
  const { name, attributes, children } = path.at(-1)!;
  const names = path.map((each) => each.name);
  const isPlural = names.length === 2 && looseName(names[0]!).startsWith(looseName(name).replace(/y$/, ''));
  if (isEnvelope(reading, { path: names, beside }) || (isPlural && namesBeside(path, false).length === 0))
    return true;
  const inside = [name, ...attributes, ...children.keys()];
  return (
    targetColumns.length > 0 &&
    countNames([...inside, ...beside], targetColumns) === countNames(inside, targetColumns)
  );
}

function hasFields({ children, attributes }: Outline): boolean {
  return children.size + attributes.size > 0;
}

function hasLeaves({ children }: Outline): boolean {
  return [...children.values()].some((child) => !hasFields(child));
}

/** Goes down through elements that hold nothing but one other. */
function onlyRecord(path: Outline[]): Outline[] {
  const [child, other] = path.at(-1)!.children.values();
  return child && !other && hasFields(child) && !child.repeats ? onlyRecord([...path, child]) : path;
}
