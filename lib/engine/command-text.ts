/** Commands as a message spells them: ready to be typed. */
import type { Setting } from './job.ts';

type Subject = Pick<Setting, 'scenario' | 'dataset'>;

export function commandText(...words: string[]): string {
  return `\`${words.map((word) => (/^[\p{L}\p{N}_.-]+$/u.test(word) ? word : `"${word}"`)).join(' ')}\``;
}

/** Name the destination if the fault is its own, or the healthy ones are loaded again too. */
export function resetCommand({ scenario, dataset }: Subject, destination?: string): string {
  const only = destination === undefined ? [] : ['--destination', destination];
  return commandText('state', 'reset', scenario.name, dataset.name, ...only);
}

export function setCommand({ scenario, dataset }: Subject): string {
  return commandText('state', 'set', scenario.name, dataset.name, 'VALUE');
}
