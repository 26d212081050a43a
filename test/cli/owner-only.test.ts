import { chmodSync, chownSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encrypt, KEY_FILE } from '../../lib/config/encryption.ts';
import { newHome } from './command.ts';

const KEPT = ['data', 'logs'];

function homeWithFile() {
  const home = newHome(`
    etl.log.level=info
    file.source.inbox.transport=file
    file.source.inbox.url=inbox/*.csv
    file.source.inbox.action=copy
    file.source.inbox.settle=0
    destination.backup.transport=file
    destination.backup.url=backup
    scenario.main.FILES.source=inbox
    scenario.main.FILES.destinations=backup`);
  mkdirSync(join(home.folder, 'inbox'));
  writeFileSync(join(home.folder, 'inbox/a.csv'), 'id\n1\n');
  const pathsIn = (...folders: string[]) =>
    folders.flatMap((folder) =>
      ['', ...readdirSync(join(home.folder, folder), { recursive: true, encoding: 'utf8' })].map((name) =>
        join(home.folder, folder, name),
      ),
    );
  return { home, pathsIn, run: async () => expect(await home.cli('run')).toMatchObject({ status: 0 }) };
}

const isOpen = (path: string) => (statSync(path).mode & 0o077) !== 0;

test('state, logs and the key file are closed to others, also where they were left open', async () => {
  const { home, pathsIn, run } = homeWithFile();
  await encrypt(home.folder, 'a password');
  const all = () => [...pathsIn(...KEPT), join(home.folder, KEY_FILE)];
  await run();
  expect(all().filter(isOpen)).toEqual([]);
  expect(pathsIn('backup').map(isOpen)).toEqual(Array(2).fill(isOpen(join(home.folder, 'inbox'))));

  for (const path of all()) chmodSync(path, statSync(path).isDirectory() ? 0o755 : 0o644);
  await run();
  expect(all().filter(isOpen)).toEqual([]);
});

test("what a command writes stays with the home's owner, also if root runs it", async () => {
  const { home, pathsIn, run } = homeWithFile();
  if (process.getuid?.() === 0) chownSync(home.folder, 4711, 4712);
  await run();
  expect(new Set(pathsIn(...KEPT).map((path) => statSync(path).uid))).toEqual(
    new Set([statSync(home.folder).uid]),
  );
});
