import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { draftName } from '../../lib/data/drafts.ts';
import { FolderSpool } from '../../lib/monitoring/spool/folder.ts';
import { draftOfDeadProcess, draftOfOtherMachine } from '../support/drafts.ts';
import { temporaryFolder } from '../support/servers.ts';

test("a listing clears away the draft of a killed writer, but not a running one's", async () => {
  const root = temporaryFolder();
  const spool = new FolderSpool(root);
  await spool.write('events/one', 'text');
  const [killed, running] = [draftOfDeadProcess(), draftName()];
  const [oldElsewhere, freshElsewhere] = [draftOfOtherMachine(), draftOfOtherMachine()];
  for (const name of [killed, running, oldElsewhere, freshElsewhere, '.keep'])
    writeFileSync(join(root, 'events', name), '');
  for (const name of [running, oldElsewhere, '.keep', 'one']) utimesSync(join(root, 'events', name), 0, 0);

  expect(await spool.list('events/')).toEqual([{ name: 'events/one', size: 4 }]);
  expect(readdirSync(join(root, 'events')).toSorted()).toEqual(
    [running, freshElsewhere, '.keep', 'one'].toSorted(),
  );
});
