import { readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { configPath } from '../../config/load.ts';
import type { Database } from '../../databases/database.ts';
import { main } from '../main.ts';
import type { Shell } from '../shell.ts';
import { Printer } from '../terminal/printer.ts';
import { marks, plural, styled } from '../terminal/text.ts';
import { changeShop, createSampleHome, createShop, openSampleDatabase, SHOP_TABLES } from './shop.ts';

/** `npm start`: replicates the sample shop, changes it, and replicates it again. Gives the exit status. */
export async function tour(shell: Shell, home: string): Promise<number> {
  const out = new Printer(shell.stdout, (text) => text);
  const step = (title: string) => out.line('\n', styled('cyan', title));
  const run = async () => (await main(['run', '--home', home], shell)) === 0;
  const shownHome = relative(shell.cwd, home);

  step('1. Creating a shop and an empty warehouse in embedded PostgreSQL');
  await createSampleHome(home);
  const shop = await openSampleDatabase(home, 'shop');
  const warehouse = await openSampleDatabase(home, 'warehouse');
  try {
    await createShop(shop);

    step('2. The first run copies everything, to the warehouse and to CSV files');
    if (!(await run())) return 1;
    const firstFiles = await readdir(join(home, 'backup'));

    step(`3. The shop changes: ${(await changeShop(shop)).join(', ')}`);
    step('4. The second run moves what changed');
    if (!(await run())) return 1;
    await printNewFiles(out, join(home, 'backup'), firstFiles);

    step('5. Comparing the warehouse with the shop, value by value');
    if (!(await compare(out, shop, warehouse))) return 1;
  } finally {
    await shop.close();
    await warehouse.close();
  }

  out.line(`\nAll of this is set up in ${relative(shell.cwd, configPath({ home }))}. Try:`);
  for (const command of ['plan', 'state show', '--help']) {
    out.line(`  node dist/integration-agent.js --home ${shownHome} ${command}`);
  }
  out.line('To watch the dashboard while the shop keeps changing: npm start -- --serve');
  return 0;
}

async function printNewFiles(out: Printer, folder: string, earlier: string[]): Promise<void> {
  for (const name of await readdir(folder)) {
    if (earlier.includes(name)) continue;
    out.line('\n  ', styled('bold', `backup/${name}`));
    out.block(4, styled('dim', (await readFile(join(folder, name), 'utf8')).trimEnd()));
  }
}

async function compare(out: Printer, shop: Database, warehouse: Database): Promise<boolean> {
  let allEqual = true;
  for (const table of SHOP_TABLES) {
    const digest = `select count(*), md5(string_agg(t::text, ',' order by id)) from ${table} t`;
    const [original] = await shop.select(digest);
    const [copy] = await warehouse.select(digest);
    const equal = String(original) === String(copy);
    const rows = plural(Number(copy?.[0]), 'row');
    out.line('  ', equal ? marks.good : marks.bad, ` ${table}: ${rows}, ${equal ? 'equal' : 'different'}`);
    allEqual &&= equal;
  }
  return allEqual;
}
