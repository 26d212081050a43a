import { spawnSync } from 'node:child_process';
import fs, { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import type { Database } from '../../lib/databases/database.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { temporaryFolder } from '../support/servers.ts';
import { databaseContract } from './contract.ts';
import { batchesOf, rowsOf } from './rows.ts';

let home: string;
beforeAll(() => void (home = mkdtempSync(join(tmpdir(), 'agent-pglite-'))));
afterAll(() => rmSync(home, { recursive: true, force: true }));

function connection(changes: Partial<Connection> = {}, folder = join(home, 'new', 'shop')): Connection {
  const address = { kind: 'embedded', folder } as const;
  return {
    prefix: 'source',
    engine: 'postgres',
    address,
    parameters: {},
    autoCommit: false,
    readOnly: false,
    ...changes,
  };
}

async function connect(...args: Parameters<typeof connection>) {
  const database = await openDatabase(connection(...args), { warn: () => {} });
  onTestFinished(() => database.close());
  return database;
}

describe('embedded PostgreSQL', () => {
  let keepsItRunning: Database;
  beforeAll(async () => void (keepsItRunning = await openDatabase(connection(), { warn: () => {} })));
  afterAll(() => keepsItRunning.close());

  test('row-level security stops a read', async () => {
    const database = await connect();
    await database.begin();
    await database.execute(`create table hidden as select 5 as id; alter table hidden enable row level security;
      set local role pg_read_all_data`);
    await expect(database.select('select * from hidden')).rejects.toThrow('source.row.security=true');
  });

  test('a commit waits for the disk, in a folder that others cannot read', async () => {
    const database = await connect();
    await database.begin();
    await database.execute('create table flushed (id int)');
    const flush = vi.spyOn(fs, 'fsyncSync');
    syncBuiltinESMExports();
    onTestFinished(() => {
      flush.mockRestore();
      syncBuiltinESMExports();
    });
    await database.commit();
    expect(flush).toHaveBeenCalled();
    expect(fs.statSync(join(home, 'new', 'shop')).mode & 0o077).toBe(0);
  });

  databaseContract(connection);

  test('a large result goes from one connection into another of the same folder', async () => {
    const [source, destination] = [await connect(), await connect()];
    await destination.execute('create table copied (n int, body text)');
    const query = `select n, repeat(md5(n::text), 10000) as body from generate_series(1, 40) n`;
    const { columns } = await source.describeQuery(query);
    expect(await destination.load({ name: 'copied' }, columns, source.read(query, columns))).toBe(40);
    expect(await source.select(`${query} except select * from copied`)).toEqual([]);
  });

  test('an open transaction makes the others wait, and closing ends a wait', async () => {
    const [writer, reader, impatient] = [await connect(), await connect(), await connect()];
    await writer.execute('create table turns (n int)');
    await writer.begin();
    await writer.execute('insert into turns values (1)');
    const abandoned = expect(impatient.select('select 1')).rejects.toThrow('has been closed');
    const counted = reader.select('select count(*) from turns');
    await writer.execute('insert into turns values (2)');
    await impatient.close();
    await abandoned;
    await writer.commit();
    expect(await counted).toEqual([['2']]);
  });

  test('each connection keeps its own settings', async () => {
    const tokyo = await connect({ initSql: `set timezone = 'Asia/Tokyo'`, readOnly: true });
    const plain = await connect();
    await plain.execute('create table writable (n int)');
    expect(await plain.select('show timezone')).not.toEqual([['Asia/Tokyo']]);
    expect(await tokyo.select('show timezone')).toEqual([['Asia/Tokyo']]);
    await expect(tokyo.execute('insert into writable values (1)')).rejects.toThrow('read-only');
  });

  test('a load outside a transaction is all or nothing', async () => {
    const database = await connect();
    await database.execute('create table whole (n int)');
    const { columns } = (await database.describeTable({ name: 'whole' }))!;
    await expect(database.load({ name: 'whole' }, columns, batchesOf([['1'], ['x']], 1))).rejects.toThrow(
      'column n of row 2',
    );
    expect(await rowsOf(database.read('select * from whole', columns))).toEqual([]);
  });
});

describe('the folder of an embedded database', () => {
  test('is refused while another process has it', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, `agent-${process.ppid}.lock`), '');
    await expect(connect({}, folder)).rejects.toThrow(`is in use by process ${process.ppid}`);
    expect(readdirSync(folder)).toEqual([`agent-${process.ppid}.lock`]);
  });

  test('is taken over from a process that has died, keeps its rows, and is freed on closing', async () => {
    const first = await connect();
    await first.execute('create table kept as select 7 as n');
    await first.close();
    const folder = join(home, 'new', 'shop');
    writeFileSync(join(folder, `agent-${spawnSync(process.execPath, ['-v']).pid}.lock`), '');
    const second = await connect();
    expect(await second.select('select n from kept')).toEqual([['7']]);
    await second.close();
    expect(readdirSync(folder).filter((name) => name.startsWith('agent-'))).toEqual([]);
  });

  test('is refused if it holds other files', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'notes.txt'), '');
    await expect(connect({}, folder)).rejects.toThrow('holds files, but no embedded database');
  });
});
