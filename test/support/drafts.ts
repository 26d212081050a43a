import { draftName } from '../../lib/data/drafts.ts';

/** A draft's name as a process of this machine that has ended would have made it. No system has so high a pid. */
export const draftOfDeadProcess = () => draftName().replace(`-${process.pid}-`, '-2000000000-');

export const draftOfOtherMachine = () => draftName().replace(/-[\da-f]{12}-/, '-000000000000-');
