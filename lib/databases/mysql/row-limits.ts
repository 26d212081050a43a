/** Fits tables and indexes into InnoDB's limits, without narrowing any column. */
import type { Column } from '../../data/columns.ts';
import { BYTES_PER_CHARACTER, typeOf } from './types.ts';

/** A row holds 65,535 bytes, of which a TEXT or BLOB takes 12. Some are kept for columns that are added later. */
const ROW_BYTES = 48_000;
const FULL_ROW_BYTES = 65_000;
const LONG_VALUE_BYTES = 12;
/** InnoDB keeps about 8,000 bytes of a row in its page, and there all of each value of under 256 bytes. */
const PAGE_BYTES = 7000;
const POINTER_BYTES = 41;
const KEY_BYTES = 3072;

/** The most bytes that a value of a string type takes in a row or an index; 0 for the other types. */
function widthOf(declaration: string): number {
  if (/^(\w*(text|blob)|json)\b/.test(declaration)) return Infinity;
  const [, kind, length] = /^(?:var)?(char|binary)\((\d+)\)/.exec(declaration) ?? [];
  const isNarrow = kind === 'binary' || / collate (latin|ascii)/.test(declaration);
  return Number(length ?? 0) * (isNarrow ? 1 : BYTES_PER_CHARACTER);
}

/** No less than a value of any other type takes. */
function fixedWidthOf(declaration: string): number {
  const digits = /^decimal\((\d+)/.exec(declaration)?.[1];
  return digits ? Math.ceil(Number(digits) / 2) + 1 : /^(uuid|inet6)/.test(declaration) ? 16 : 8;
}

const isBinaryType = (declaration: string): boolean => /^\w*(binary|blob)/.test(declaration);

const longType = (declaration: string): string =>
  declaration.replace(/^\S+/, isBinaryType(declaration) ? 'longblob' : 'longtext');

function bytesInRow(declaration: string): number {
  const width = widthOf(declaration);
  return width === Infinity ? LONG_VALUE_BYTES : width ? width + 2 : fixedWidthOf(declaration);
}

function bytesInPage(declaration: string): number {
  const width = widthOf(declaration);
  return width > 255 ? POINTER_BYTES : width ? width + 1 : fixedWidthOf(declaration);
}

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

/** For each column of an index, the length of the start that it covers; undefined where all of it fits. */
export function keyLengths(declarations: string[]): (number | undefined)[] {
  const widths = declarations.map(widthOf);
  const strings = widths.filter((width) => width > 0).sort((a, b) => a - b);
  const fixed = sum(declarations.filter((_, at) => widths[at] === 0).map(fixedWidthOf));
  let room = KEY_BYTES - fixed;
  while (strings.length > 0 && strings[0]! <= room / strings.length) room -= strings.shift()!;
  const share = strings.length === 0 ? Infinity : Math.floor(room / strings.length);
  return declarations.map((declaration, index) => {
    if (widths[index]! <= share) return undefined;
    return isBinaryType(declaration) ? share : Math.floor(share / BYTES_PER_CHARACTER);
  });
}

/** The types of a new table: its widest columns leave the row if that is too long, but for those that `key` covers whole. */
export function tableTypes(columns: Column[], key: string[]): string[] {
  const types = columns.map(typeOf);
  const isKey = (at: number): boolean => key.includes(columns[at]!.name) && widthOf(types[at]!) <= KEY_BYTES;
  const moveOut = (limit: number, bytesOf: (declaration: string) => number): void => {
    let total = sum(types.map(bytesOf));
    const order = [...types.keys()].sort((a, b) => bytesOf(types[b]!) - bytesOf(types[a]!));
    for (const at of order) {
      const saved = bytesOf(types[at]!) - bytesOf('longtext');
      if (total <= limit || saved <= 0 || widthOf(types[at]!) === 0 || isKey(at)) continue;
      types[at] = longType(types[at]!);
      total -= saved;
    }
  };
  moveOut(ROW_BYTES, bytesInRow);
  moveOut(PAGE_BYTES, bytesInPage);
  return types;
}

/** The type for a column that joins `others`: a long one, if their row has no room for `declaration`. */
export function typeBeside(others: string[], declaration: string): string {
  const fits = sum([...others, declaration].map(bytesInRow)) <= FULL_ROW_BYTES;
  return fits || widthOf(declaration) === 0 ? declaration : longType(declaration);
}

/** For columns that are to be added to a table that has `present`. */
export function fitBeside(present: Column[], added: Column[]): Column[] {
  const types = present.map(typeOf);
  return added.map((column) => {
    if (present.some(({ name }) => name === column.name)) return column;
    const name = typeBeside(types, typeOf(column));
    types.push(name);
    return name === typeOf(column) ? column : { ...column, native: { engine: 'mysql', name } };
  });
}
