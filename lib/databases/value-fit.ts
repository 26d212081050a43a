import { BatchEdit } from '../data/batch-edit.ts';
import { decodeCell, encodeCell, type Batches, type RowBatch } from '../data/batch.ts';
import type { Cell, Column, LogicalType } from '../data/columns.ts';
import type { Adjusted } from './database.ts';
import type { Dialect, Shortcuts, ValueLimits } from './dialect.ts';
import { Misfit, type Crossing, type Fit } from './fits/fit.ts';
import { fitBoolean, fitDecimal, fitFloat, fitInteger } from './fits/numbers.ts';
import { fitBinary, fitJson, fitText, fitUuid } from './fits/strings.ts';
import { fitDate, fitTime, fitTimestamp } from './fits/times.ts';
import { RefusedRow } from './refusal.ts';

export interface FitOptions {
  from: Column[];
  /** The destination's column for each of `from`. */
  to: Column[];
  dialect: Pick<Dialect, 'engine' | 'limits' | 'fitOwnType'>;
  adjusted: Adjusted;
}

interface ColumnRule {
  index: number;
  name: string;
  fit: ((value: string) => Cell) & Shortcuts;
}

interface RuledColumn extends Shortcuts {
  index: number;
  rules: ColumnRule[];
}

const STRING_KINDS = ['text', 'json', 'other'];
const NOT_ASCII = /[\x80-\uffff]/;

/**
 * Makes each value canonical text of its destination column's type, or refuses it: nothing is rounded, cut
 * or shifted in silence. Gives `batches` itself where every value is sure to fit as it is.
 */
export function fitValues(batches: Batches, { from, to, dialect, adjusted }: FitOptions): Batches {
  const rules: ColumnRule[] = [];
  const nulRules: ColumnRule[] = [];
  to.forEach(({ name, type }, index) => {
    const source = from[index]!;
    const { secondDecimals, noTrailingSpacesInChar } = dialect.limits;
    // What came out of an engine can go back into it.
    const limits: ValueLimits =
      source.native?.engine === dialect.engine ? { secondDecimals } : dialect.limits;
    const count = (rule: string) => adjusted(name, rule);
    const add = (list: ColumnRule[], fit: ColumnRule['fit']) => list.push({ index, name, fit });
    const isString = STRING_KINDS.includes(source.type.kind);

    if (limits.noNulInText && isString && STRING_KINDS.includes(type.kind)) add(nulRules, replaceNul(count));
    const fitPart = (part: LogicalType) => chooseFit({ from: { kind: 'text' }, to: part, limits, count });
    const elapsedTimes = { from: holdsElapsedTime(source), to: holdsElapsedTime(to[index]!) };
    const fit =
      type.kind === 'other'
        ? dialect.fitOwnType?.(source, to[index]!, fitPart)
        : chooseFit({ from: source.type, to: type, limits, count, elapsedTimes });
    if (fit) add(rules, fit);
    const jsonFit = type.kind === 'json' ? dialect.fitOwnType?.(source, to[index]!, fitPart) : undefined;
    if (jsonFit) add(rules, jsonFit);
    const trims =
      limits.noTrailingSpaces || (noTrailingSpacesInChar && isPadded(type) && !isPadded(source.type));
    if (trims && isString && type.kind === 'text') add(rules, trimSpaces(count));
    if (limits.emptyIsNull && type.kind === 'binary') add(rules, emptyAsNull('\\x', count));
    else if (limits.emptyIsNull && isString) add(rules, emptyAsNull('', count));
  });
  return rules.length + nulRules.length === 0 ? batches : applyRules(batches, rules, nulRules);
}

export function chooseFit(crossing: Crossing): Fit | undefined {
  const { to } = crossing;
  switch (to.kind) {
    case 'boolean':
      return fitBoolean(crossing);
    case 'integer':
      return fitInteger({ ...crossing, to });
    case 'decimal':
      return fitDecimal({ ...crossing, to });
    case 'float':
      return fitFloat({ ...crossing, to });
    case 'text':
      return fitText({ ...crossing, to });
    case 'binary':
      return fitBinary({ ...crossing, to });
    case 'uuid':
      return fitUuid(crossing);
    case 'json':
      return fitJson(crossing);
    case 'date':
      return fitDate(crossing);
    case 'time':
      return fitTime({ ...crossing, to });
    case 'timestamp':
      return fitTimestamp({ ...crossing, to });
    case 'other':
      return undefined;
  }
}

/** MySQL's TIME runs from -838:59:59 to 838:59:59. */
function holdsElapsedTime({ native }: Column): boolean {
  return native?.engine === 'mysql';
}

function isPadded(type: LogicalType): boolean {
  return type.kind === 'text' && type.padded === true;
}

function replaceNul(count: Crossing['count']): Fit {
  return (value) => {
    if (!value.includes('\0')) return value;
    count('NUL replaced by U+FFFD');
    return value.replaceAll('\0', '\uFFFD');
  };
}

function trimSpaces(count: Crossing['count']): Fit {
  return (value) => {
    let end = value.length;
    while (value[end - 1] === ' ') end--;
    if (end < value.length) count('trailing spaces removed');
    return value.slice(0, end);
  };
}

function emptyAsNull(empty: string, count: Crossing['count']): ColumnRule['fit'] {
  return (value) => {
    if (value !== empty) return value;
    count('empty value stored as NULL');
    return null;
  };
}

async function* applyRules(batches: Batches, rules: ColumnRule[], nulRules: ColumnRule[]): Batches {
  const usual = byColumn(rules);
  const withNul = byColumn([...nulRules, ...rules]);
  let rowsBefore = 0;
  for await (const batch of batches) {
    const needed = nulRules.length > 0 && batch.bytes.includes(0) ? withNul : usual;
    yield needed.length === 0 ? batch : fitBatch(batch, needed, rowsBefore);
    rowsBefore += batch.rowCount;
  }
}

function byColumn(all: ColumnRule[]): RuledColumn[] {
  const indexes = [...new Set(all.map(({ index }) => index))].sort((a, b) => a - b);
  return indexes.map((index) => {
    const rules = all.filter((rule) => rule.index === index);
    const { glance, byByte }: Shortcuts = rules.length === 1 ? rules[0]!.fit : {};
    return { index, rules, glance, byByte };
  });
}

function fitBatch(batch: RowBatch, columns: RuledColumn[], rowsBefore: number): RowBatch {
  const { bytes, cellEnds, width, rowCount } = batch;
  const edit = new BatchEdit(batch);
  // A slice of one string, with a character for each byte, is far cheaper than a string made from bytes.
  let text: string | undefined;
  for (let row = 0; row < rowCount; row++) {
    for (const { index, rules, glance, byByte } of columns) {
      const cell = row * width + index;
      const start = batch.startOf(cell);
      const end = cellEnds[cell]!;
      if (batch.isNullAt(start)) continue;
      if (byByte) {
        edit.replaceByByte(cell, byByte(bytes[start]!));
        continue;
      }
      const kept = glance ? glance(bytes, start, end) : -1;
      if (kept >= 0) {
        if (kept < end) edit.cut(cell, kept);
        continue;
      }
      const stored = (text ??= bytes.toString('latin1')).slice(start, end);
      const value = decodeCell(NOT_ASCII.test(stored) ? bytes.toString('utf8', start, end) : stored);
      let fitted = value;
      for (const rule of rules) if (fitted !== null) fitted = fitCell(fitted, rule, rowsBefore + row + 1);
      if (fitted !== value) edit.replace(cell, encodeCell(fitted));
    }
  }
  return edit.result();
}

function fitCell(value: string, { name, fit }: ColumnRule, row: number): Cell {
  try {
    return fit(value);
  } catch (error) {
    if (!(error instanceof Misfit)) throw error;
    const shown = JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
    const fix = "Change the column's type, or convert the value at the source.";
    throw new RefusedRow({ row, column: name }, `${shown} ${error.message}. ${fix}`);
  }
}
