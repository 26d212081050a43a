import { EOL } from 'node:os';
import type { FormatSettings } from '../../config/model.ts';
import { badParameter, booleanParameter, choiceParameter, textParameter } from '../parameters.ts';

/** The parameters of a text file. What is undefined, a writer defaults and a reader finds out. */
export interface TextOptions {
  legacy: boolean;
  delimiter?: string;
  quote?: string;
  /** How other people's files quote their values. */
  quoting?: 'standard' | 'backslash' | 'none';
  header?: boolean;
  lineEnd: string;
  sidecar: boolean;
  widths?: number[];
  escapeFormulas: boolean;
}

export function textOptions(settings: FormatSettings): TextOptions {
  const legacy = settings.legacyClass !== undefined;
  const delimiter = textParameter(settings, 'delimiter') ?? (legacy ? '|' : undefined);
  const quote = textParameter(settings, 'charseparator')?.[0];
  if (quote !== undefined && !/[!-/:-@[\]-`{-~]/.test(quote)) {
    throw badParameter(
      'charseparator',
      textParameter(settings, 'charseparator')!,
      'write an ASCII punctuation mark other than the backslash. For files that quote nothing, set quoting=none',
    );
  }
  if (delimiter !== undefined && (/[\r\n]/.test(delimiter) || delimiter.includes(quote ?? '"'))) {
    throw badParameter('delimiter', delimiter, 'it cannot hold a line break or the quote');
  }
  const firstRowIsData = booleanParameter(settings, 'firstrow') ?? (legacy ? true : undefined);
  return {
    legacy,
    delimiter,
    quote,
    quoting: choiceParameter(settings, 'quoting', {
      standard: 'standard',
      backslash: 'backslash',
      none: 'none',
    } as const),
    header: firstRowIsData === undefined ? undefined : !firstRowIsData,
    lineEnd:
      choiceParameter(settings, 'lineseparator', { s: EOL, w: '\r\n', u: '\n' }) ?? (legacy ? EOL : '\n'),
    sidecar: booleanParameter(settings, 'metadata') ?? legacy,
    widths: fieldWidths(textParameter(settings, 'fields')),
    escapeFormulas: booleanParameter(settings, 'escapeformulas') ?? false,
  };
}

function fieldWidths(fields: string | undefined): number[] | undefined {
  if (fields === undefined) return undefined;
  const widths = fields.split(/\D+/).map(Number);
  if (widths.every((width) => width > 0 && width <= 1_000_000)) return widths;
  throw badParameter('fields', fields, "write each column's width, such as fields='4;20'");
}
