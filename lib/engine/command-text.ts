/** Commands and keys as a message spells them: ready to be typed. */
import { movesFiles } from '../config/datasets.ts';
import { escapeKey } from '../config/properties.ts';
import type { Setting } from './job.ts';

type Subject = Pick<Setting, 'scenario' | 'dataset'>;

export function commandText(...words: string[]): string {
  return `\`${words.map(quoted).join(' ')}\``;
}

/** Double quotes suit every shell, but leave some characters their meaning. */
function quoted(word: string): string {
  if (/^[\p{L}\p{N}_.-]+$/u.test(word)) return word;
  return /["$`\\!]/.test(word) ? `'${word.replaceAll("'", `'\\''`)}'` : `"${word}"`;
}

export function datasetKey(scenario: string, dataset: string, ending: string): string {
  return escapeKey(`scenario.${scenario}.${dataset}.${ending}`);
}

/** Name the destination if the fault is its own, or the healthy ones are loaded again too. */
export function resetCommand({ scenario, dataset }: Subject, destination?: string): string {
  return commandText('state', 'reset', scenario.name, dataset.name, ...only(destination));
}

/** How to get all rows into a table that has only the latest. A reset alone would append those again. */
export function reloadAdvice(subject: Subject, destination: string): string {
  const { dataset } = subject;
  const reset = resetCommand(subject, destination);
  if (movesFiles(dataset)) return `To load them, put their files back and use ${reset}.`;
  return `To load them, ${dataset.action === 'insert' ? 'empty the table and ' : ''}use ${reset}.`;
}

export function setCommand({ scenario, dataset }: Subject, destination?: string): string {
  return commandText('state', 'set', scenario.name, dataset.name, 'VALUE', ...only(destination));
}

function only(destination: string | undefined): string[] {
  return destination === undefined ? [] : ['--destination', destination];
}
