import { newSetting } from '../parameters.ts';
import { isEnvelope } from '../reading/envelope.ts';
import { countNames } from '../reading/grid.ts';
import { LIMITS } from '../reading/limits.ts';
import { BadFile, isNamedAsOurs, type Reading } from '../reading/table.ts';
import { scannerOf, skipItems, walk, type Path } from './records.ts';
import type { JsonScanner } from './scanner.ts';

/** What a file that is one object holds. */
interface Contents {
  /** The arrays that may hold the records, each with the keys of its first item, if it has one. */
  arrays: { path: Path; keys?: string[] }[];
  /** Where every other value is. */
  others: Path[];
  hasOtherArray: boolean;
}

/** A file that is one object is either a record, or a wrapper around one array of records. */
export async function findPath(reading: Reading): Promise<Path> {
  const { file, records, settings } = reading;
  if (records !== undefined) return records.replace(/^\$/, '').split(/[./]/).filter(Boolean);
  if (settings.name === 'jsonl' || /\.(jsonl|ndjson)\b/i.test(file.name) || isNamedAsOurs(file.name))
    return [];
  const contents = await contentsOf(reading);
  return contents ? choosePath(reading, contents) : [];
}

function choosePath(reading: Reading, { arrays, others, hasOtherArray }: Contents): Path {
  const { file, settings, targetColumns, warn } = reading;
  const filled = arrays.filter(({ keys }) => keys);
  const array = filled[0] ?? arrays[0];
  if (!array) return [];
  const name = array.path.join('.');
  if (filled.length > 1) {
    const paths = filled.slice(0, 5).map(({ path }) => path.join('.'));
    throw new BadFile(
      file.name,
      `it holds several arrays (${paths.join(', ')}). Name one: ${newSetting(settings, `records=${name}`)}`,
    );
  }
  if (others.length === 0 || isGeographic(array)) return array.path;
  const wrapping = {
    path: array.path,
    beside: others.map((path) => path.find((key, depth) => key !== array.path[depth])!),
  };
  if (targetColumns.length === 0 && array.keys && isEnvelope(reading, wrapping)) {
    warn(`${file.name}: the rows are those of ${name}, and all beside that array is left out.`);
    return array.path;
  }
  const columnsIn = (keys: string[]): number => countNames(keys, targetColumns);
  const inside = columnsIn(array.keys ?? []);
  const beside = columnsIn(others.map((path) => path.at(-1)!));
  const nothingIsLost = targetColumns.length > 0 && beside === 0 && (array.keys || !hasOtherArray);
  const onlyBeside = columnsIn([...(array.keys ?? []), ...others.map((path) => path.at(-1)!)]) > inside;
  if ((inside > beside && (!onlyBeside || isEnvelope(reading, wrapping))) || nothingIsLost) return array.path;
  if (inside === 0 && columnsIn(others.map((path) => path[0]!)) > 1) return [];
  throw new BadFile(
    file.name,
    `it may be one record, or a list of ${name}. Set records=$ for the first, or ${newSetting(settings, `records=${name}`)}`,
  );
}

/** The features of a GeoJSON collection, or the geometries of a TopoJSON one. */
function isGeographic({ path, keys = [] }: Contents['arrays'][number]): boolean {
  const isFeature = path.at(-1) === 'features' && keys.includes('geometry');
  return keys.includes('type') && (isFeature || path.at(-1) === 'geometries');
}

/** Undefined unless the file is one object. */
async function contentsOf(reading: Reading): Promise<Contents | undefined> {
  const scanner = scannerOf(reading);
  const contents: Contents = { arrays: [], others: [], hasOtherArray: false };
  const onValue = (path: Path): void => {
    if (contents.others.length < LIMITS.columns) contents.others.push(path);
  };
  async function onArray(path: Path): Promise<void> {
    await scanner.step(() => scanner.expect('['));
    const first = await scanner.step(() => scanner.peek());
    const keys = first === '{' ? await scanner.step(() => readKeys(scanner)) : undefined;
    if (!keys || (await scanner.step(() => scanner.more(']')))) await skipItems(scanner);
    const isColumn = countNames([path[0]!], reading.targetColumns) > 0;
    if (isColumn || (!keys && first !== ']')) {
      contents.hasOtherArray = true;
      onValue(path);
    } else if (contents.arrays.length < LIMITS.columns) contents.arrays.push({ path, keys });
  }
  try {
    if ((await scanner.step(() => scanner.peek())) !== '{') return undefined;
    await walk(scanner, [], onArray, onValue);
    return (await scanner.step(() => scanner.peek())) === '' ? contents : undefined;
  } finally {
    await scanner.close();
  }
}

function readKeys(scanner: JsonScanner): string[] {
  const keys: string[] = [];
  scanner.expect('{');
  for (let more = !scanner.take('}'); more; more = scanner.more('}')) {
    keys.push(scanner.key());
    scanner.skip();
  }
  return keys;
}
