import type { Column } from '../data/columns.ts';
import { terminal, type AgentError } from '../data/errors.ts';
import { Misfit } from './fits/fit.ts';
import { chooseFit } from './value-fit.ts';

const HALF_A_CHARACTER = /\p{Surrogate}/u;

/** For drivers that give UTF-16, in which half a character would become U+FFFD on its way to UTF-8. */
export function wholeCharacters(text: string, column: Pick<Column, 'name'>, row?: number): string {
  if (HALF_A_CHARACTER.test(text)) throw halfCharacter(column, row);
  return text;
}

export function halfCharacter({ name }: Pick<Column, 'name'>, row?: number): AgentError {
  return terminal(
    `Column ${name}${row === undefined ? '' : `, row ${row}`}: the text holds half a character (a lone surrogate), ` +
      'which UTF-8 cannot carry. Mend the value, or cast the column to a binary type.',
  );
}

/** Makes canonical what a server wrote for a value that was cast to text: `.5`, `12:00:00.500000`, `1`. */
export function fromServerText({ name, type }: Column): (text: string) => string {
  if (type.kind === 'text' || type.kind === 'json' || type.kind === 'other')
    return (text) => wholeCharacters(text, { name });
  const context = { from: { kind: 'text' }, limits: { secondDecimals: Infinity }, count: () => {} } as const;
  const fit = chooseFit({ ...context, to: type })!;
  return (text) => {
    try {
      return fit(text);
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw terminal(`Cannot read column ${name}: a value ${error.message}. Cast it to text in the query.`);
    }
  };
}
