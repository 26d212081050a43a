import { chmodSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newHome } from './command.ts';

const NOBODY = 65_534;

/** A home in which everyone may write, but for the folder `locked`. */
function homeWith(locked: string, action: string) {
  const home = newHome(`
    file.source.inbox.transport=file
    file.source.inbox.url=inbox/*.csv
    file.source.inbox.action=${action}
    destination.backup.transport=file
    destination.backup.url=backup
    scenario.main.FILES.source=inbox
    scenario.main.FILES.destinations=backup`);
  chmodSync(home.folder, 0o777);
  for (const name of ['inbox', 'data']) {
    mkdirSync(join(home.folder, name));
    chmodSync(join(home.folder, name), name === locked ? 0o555 : 0o777);
  }
  return home;
}

/** Root may write anywhere, so it gives up its rights meanwhile. */
async function failedChecks(home: ReturnType<typeof newHome>) {
  const isRoot = process.geteuid?.() === 0;
  if (isRoot) {
    // Loads the code while it can still be read.
    await homeWith('', 'move').cli('check');
    process.seteuid!(NOBODY);
  }
  try {
    return (await home.json('check')).connections.filter(({ ok }: { ok: boolean }) => !ok);
  } finally {
    if (isRoot) process.seteuid!(0);
  }
}

test('check finds a data folder that cannot be written', async () => {
  expect(await failedChecks(homeWith('data', 'move'))).toMatchObject([
    { connection: 'data', step: 'rights' },
  ]);
});

test('check finds a folder from which files cannot be moved', async () => {
  expect(await failedChecks(homeWith('inbox', 'move'))).toMatchObject([
    { connection: 'file.source.inbox', step: 'rights', message: expect.stringContaining('action=move') },
  ]);
  expect(await failedChecks(homeWith('inbox', 'copy'))).toEqual([]);
});

test('check leaves nothing in the folders that it tries', async () => {
  const home = homeWith('', 'move');
  expect(await failedChecks(home)).toEqual([]);
  expect(['inbox', 'data'].flatMap((name) => readdirSync(join(home.folder, name)))).toEqual([]);
});
