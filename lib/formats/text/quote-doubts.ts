/** Many programs write tabs or bars between values and quote nothing, so that a quote is just a character. */
import type { FormatSettings } from '../../config/model.ts';
import { newSetting } from '../parameters.ts';
import { BadFile } from '../reading/table.ts';

/** With no character for which a spreadsheet would have put them there. */
const IN_NEEDLESS_QUOTES = /^"(?![ \\])[^",;']+(?<! )"$/;

/** Is given the text of each record that has a field in quotes, and throws if they may belong to the value. */
export type QuoteCheck = (record: string, line: number) => void;

export function quoteCheck(
  name: string,
  settings: FormatSettings,
  delimiter: string,
  width: number,
): QuoteCheck {
  return (record, line) => {
    const lines = record.split(/\r\n?|\n/).map((each) => each.split(delimiter));
    const filled = lines.filter((fields) => fields.length > 1 || fields[0] !== '');
    if (filled.some((fields) => fields.length !== width)) return;
    const joinsRows = lines.length > 1;
    if (!joinsRows && !(delimiter === '\t' && lines[0]!.some((field) => IN_NEEDLESS_QUOTES.test(field))))
      return;
    const doubt = joinsRows
      ? `these quotes may join ${lines.length} lines into one row`
      : 'these quotes may enclose a value';
    throw new BadFile(
      `${name}, line ${line}`,
      `${doubt}, or be part of the data. Set quoting=standard for the first, or ${newSetting(settings, 'quoting=none')}`,
    );
  };
}

/** A sentence to follow a fault that quotes may have caused. */
export function quotingAdvice(settings: FormatSettings): string {
  return String.raw`If the file spells a quote \", set quoting=backslash. If it quotes nothing, set ${newSetting(settings, 'quoting=none')}`;
}

/** Whether each field of a file's first line is in quotes or has no letter, as where all text is quoted. */
export function quotesEveryText(head: Buffer, delimiter: string): boolean {
  const fields = head
    .toString('utf8', 0, 4096)
    .split(/[\r\n]/, 1)[0]!
    .split(delimiter || '\t');
  const texts = fields.filter((field) => /\p{L}/u.test(field));
  return texts.length > 1 && texts.every((field) => /^".*"$/.test(field));
}
