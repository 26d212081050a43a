import type { Dataset, Destination } from '../../config/model.ts';
import { AgentError } from '../../data/errors.ts';
import { commandText, datasetKey, resetCommand } from '../command-text.ts';
import { databaseOf, overwrites } from '../destinations/database-of.ts';
import type { Setting } from '../job.ts';
import { runsFullEveryTime } from '../query-choice.ts';

export interface MismatchDetails {
  /** The table has no rows, so loading all of them doubles none. */
  isEmpty?: boolean;
  /** What was appended before stays right. `files`: in files only. */
  sparesHistory?: 'all' | 'files';
  /** Columns whose clear values the table must lose. */
  unconcealed?: string[];
}

/** Going on from the position would leave a wrong copy. The message says why. */
export class PositionMismatch extends AgentError {
  readonly details: MismatchDetails;

  constructor(reason: string, details: MismatchDetails = {}) {
    super('terminal', reason);
    this.details = details;
  }

  concerns(dataset: Dataset, destination: Destination): boolean {
    const { sparesHistory } = this.details;
    if (sparesHistory === undefined || overwrites(dataset, destination)) return true;
    return sparesHistory === 'files' && databaseOf(destination) !== undefined;
  }

  /** True if loading every row again puts it right. */
  allowsReload(dataset: Dataset, destination: Destination): boolean {
    return this.details.isEmpty === true || overwrites(dataset, destination);
  }

  /** The message, with what happens next or what the user has to do. */
  explain(subject: Pick<Setting, 'scenario' | 'dataset'>, destination: Destination): string {
    const { scenario, dataset } = subject;
    if (this.allowsReload(dataset, destination)) return `${this.message} A run loads all rows again.`;
    const isTable = databaseOf(destination) !== undefined;
    const keep = commandText(
      'state',
      'set',
      scenario.name,
      dataset.name,
      'keep',
      '--destination',
      destination.name,
    );
    return (
      `${this.message} ${isTable ? 'Appended rows' : 'Files'} cannot be rewritten. To load all rows again, ` +
      `${isTable ? 'empty the table' : 'move the old files away'} and use ${resetCommand(subject, destination.name)}. ` +
      `To go on from the old position, use ${keep}, or set ${datasetKey(scenario.name, dataset.name, 'reconcile')}=false for good.`
    );
  }
}

/** True if the dataset's copies build on earlier loads from a query, and the agent is to keep them true. */
export function isReconciled(dataset: Dataset): boolean {
  const { reconcile, source, action } = dataset;
  return reconcile && source.kind === 'query' && action !== 'delete' && !runsFullEveryTime(dataset);
}
