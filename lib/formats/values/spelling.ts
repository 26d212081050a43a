import { gzipSync } from 'node:zlib';
import { BatchEdit } from '../../data/batch-edit.ts';
import { decodeCell, encodeCell, type Batches, type RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { FileContent } from '../format.ts';
import { setting } from '../parameters.ts';
import type { DatePattern, DatePatterns } from './date-pattern.ts';
import {
  MIDNIGHT,
  SECONDS_A_DAY,
  epochSecond,
  momentText,
  parseMoment,
  type Moment,
} from '../../data/moment.ts';

/** Gives the text that stands for a value. It is not called for NULL. */
export interface Speller {
  (text: string): string;
  /** A way round making strings: how many of a cell's first bytes are its spelling, if they are. */
  prefixLength?: (bytes: Buffer, start: number, end: number) => number | undefined;
}

export interface Spelling {
  patterns: DatePatterns;
  /** The old agent's booleans, dates and binary values. */
  legacy: boolean;
}

/** For each column, how a file spells its values, or undefined where that is the canonical text. */
export function spellersFor(content: FileContent, { patterns, legacy }: Spelling): (Speller | undefined)[] {
  return content.columns.map((column) => {
    const pattern = patterns[column.type.kind];
    if (pattern) return patternSpeller(pattern, column, content);
    return legacy ? LEGACY_SPELLERS[column.type.kind] : undefined;
  });
}

const LEGACY_SPELLERS: Partial<Record<Column['type']['kind'], Speller>> = {
  boolean: (text) => (text === 't' ? 'true' : 'false'),
  binary: (text) => gzipSync(Buffer.from(text.slice(2), 'hex')).toString('base64'),
  date: (text) => {
    const moment = parseMoment(text);
    return moment ? momentText({ ...moment, time: MIDNIGHT }) : text;
  },
};

/** The patterns that most users have, which only cut the canonical text short. */
const CANONICAL_PATTERNS: Partial<Record<Column['type']['kind'], string>> = {
  date: 'yyyy-MM-dd',
  time: 'HH:mm:ss',
  timestamp: 'yyyy-MM-dd HH:mm:ss',
};
const UTC = [...Buffer.from('+00')];
const HYPHEN = 0x2d;
const COLON = 0x3a;
const NINE = 0x39;

function patternSpeller(pattern: DatePattern, column: Column, { dataset, warn }: FileContent): Speller {
  let warned = false;
  const spell: Speller = (text) => {
    const moment = parseMoment(text);
    // No pattern can show `infinity`, a year before Christ or a time of over a day.
    if (!moment || (moment.date ? moment.date.year < 1 : epochSecond(moment) > SECONDS_A_DAY)) return text;
    const spelled = pattern.format(moment);
    if (!warned && !isSameMoment(moment, pattern.parse(spelled))) {
      warned = true;
      warn(
        `${dataset}: ${setting(pattern.description)} drops part of the values of column ${column.name}. ` +
          'Remove the parameter to keep them whole.',
      );
    }
    return spelled;
  };
  const { type } = column;
  if (pattern.text !== CANONICAL_PATTERNS[type.kind]) return spell;
  const { length } = pattern.text;
  const zoneLength = type.kind === 'timestamp' && type.zoned ? UTC.length : 0;
  spell.prefixLength = (bytes, start, end) => {
    const usualYear =
      type.kind === 'time'
        ? bytes[start + 2] === COLON
        : bytes[start + 4] === HYPHEN && bytes[end - 1]! <= NINE;
    const inUtc = zoneLength === 0 || UTC.every((byte, index) => bytes[end - zoneLength + index] === byte);
    return usualYear && inUtc && (warned || end - start === length + zoneLength) ? length : undefined;
  };
  return spell;
}

function isSameMoment(value: Moment, readBack: Moment | undefined): boolean {
  if (!readBack || (value.time?.fraction ?? '') !== (readBack.time?.fraction ?? '')) return false;
  return epochSecond(value) === epochSecond(readBack);
}

export async function* respell(batches: Batches, spellers: (Speller | undefined)[]): Batches {
  const changes = spellers.some(Boolean);
  for await (const batch of batches) yield changes ? respellBatch(batch, spellers) : batch;
}

export function respellBatch(batch: RowBatch, spellers: (Speller | undefined)[]): RowBatch {
  const { bytes, cellEnds, width } = batch;
  const edit = new BatchEdit(batch);
  for (let cell = 0; cell < cellEnds.length; cell++) {
    const spell = spellers[cell % width];
    if (!spell) continue;
    const start = batch.startOf(cell);
    if (batch.isNullAt(start)) continue;
    const kept = spell.prefixLength?.(bytes, start, cellEnds[cell]!);
    if (kept !== undefined) {
      edit.cut(cell, start + kept);
      continue;
    }
    const text = decodeCell(bytes.toString('utf8', start, cellEnds[cell]))!;
    const spelled = spell(text);
    if (spelled !== text) edit.replace(cell, encodeCell(spelled));
  }
  return edit.result();
}
