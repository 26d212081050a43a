import { Turns } from './turns.ts';

const turns = new Turns();

/**
 * A rename replaces what it finds, and not every S3-compatible service checks for a name and takes it in one step.
 * So the stores of this process publish one name one at a time.
 */
export function publishInTurn<T>(folder: string, name: string, publish: () => Promise<T>): Promise<T> {
  return turns.take(`${folder}/${name}`.toLowerCase(), publish);
}
