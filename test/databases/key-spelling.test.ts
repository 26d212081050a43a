import { describe, expect, test } from 'vitest';
import { db2Dialect } from '../../lib/databases/db2/dialect.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { describeWith } from '../support/servers.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { column } from './rows.ts';

interface Place {
  sql(text: string): Promise<unknown>;
  properties(prefix: string): string;
}

const table = (collation: string, key = 'primary key') =>
  `create table t (k varchar(9) collate ${collation} ${key}, n int)`;

function copying(from: Place, to: Place, settings: Parameters<typeof datasetKeys>[1] = {}) {
  const keys = {
    full: 'select * from t',
    action: 'merge',
    'always.full': true,
    destinations: 'd',
    ...settings,
  };
  return testAgent(from.properties('source') + to.properties('destination.d') + datasetKeys('t', keys));
}

function spellingTests(
  create: () => Promise<Place & { rows(query: string): Promise<unknown> }>,
  [loose, otherLoose, exact]: string[],
) {
  async function two(source: string, target: string) {
    const [from, to] = [await create(), await create()];
    await from.sql(source);
    if (target) await to.sql(target);
    return { from, to, copied: () => to.rows('select * from t order by n') };
  }

  test.each([
    ['the same collation', table(loose)],
    ['another that ignores case', table(otherLoose)],
    ['no index', table(loose, '')],
    ['a table that the agent made', ''],
  ])('a key that is respelt gets its new spelling, with %s', async (_, target) => {
    const { from, to, copied } = await two(table(loose), target);
    await from.sql("insert into t (k, n) values ('ann', 1), ('bob', 3)");
    const agent = copying(from, to);
    await agent.run();
    await from.sql("update t set k = 'Ann', n = 2 where n = 1");
    await agent.run();
    expect(await copied()).toEqual([
      ['Ann', '2'],
      ['bob', '3'],
    ]);
  });

  test('of two spellings in one load, the newer counts', async () => {
    const { from, to, copied } = await two(table(loose, ''), table(loose));
    await from.sql("insert into t (k, n) values ('ann', 1), ('Ann', 2)");
    await copying(from, to, { keys: 'k', 'high.watermark.field': 'n' }).run();
    expect(await copied()).toEqual([['Ann', '2']]);
  });

  test('keys that only the destination takes for one do not overwrite each other', async () => {
    const { from, to, copied } = await two(table(exact, ''), table(loose, ''));
    await from.sql("insert into t (k, n) values ('ann', 1)");
    const agent = copying(from, to, { keys: 'k' });
    await agent.run();
    for (const row of ["k = 'Ann', n = 2", "k = 'ann ', n = 3"]) {
      await from.sql(`update t set ${row}`);
      await agent.run();
    }
    expect(await copied()).toEqual([
      ['ann', '1'],
      ['Ann', '2'],
      ['ann ', '3'],
    ]);
  });

  return two;
}

describeWith([needsMariaDb], 'MariaDB', () => {
  const server = useMariaDb();
  const create = async () => {
    const place = await server.createDatabase();
    return { ...place, rows: place.sql };
  };
  const two = spellingTests(create, ['utf8mb4_general_ci', 'latin1_swedish_ci', 'utf8mb4_nopad_bin']);

  test('an accent or a space is a respelling under the same collation', async () => {
    const { from, to, copied } = await two(table('utf8mb4_general_ci'), table('utf8mb4_general_ci'));
    await to.sql("insert into t values ('rene', 1)");
    await from.sql("insert into t values ('René ', 2)");
    await copying(from, to).run();
    expect(await copied()).toEqual([['René ', '2']]);
  });

  test('a replace brings every new spelling, whatever the source takes for equal', async () => {
    const { from, to, copied } = await two(table('utf8mb4_nopad_bin'), table('utf8mb4_general_ci'));
    await from.sql("insert into t values ('ann', 1), ('rene ', 2)");
    const agent = copying(from, to, { action: 'replace', 'always.full': undefined });
    await agent.run();
    await from.sql("update t set k = if(n = 1, 'Ann', 'rené')");
    await agent.run();
    expect(await copied()).toEqual([
      ['Ann', '1'],
      ['rené', '2'],
    ]);
  });

  test('an accent is none if the source heeds it', async () => {
    const { from, to, copied } = await two(table('latin1_general_ci'), table('utf8mb4_general_ci'));
    await from.sql("insert into t values ('rene', 1)");
    const agent = copying(from, to);
    await agent.run();
    await from.sql("insert into t values ('rené', 2)");
    expect((await agent.failure()).message).toContain('Duplicate entry');
    expect(await copied()).toEqual([['rene', '1']]);
  });
});

describe('SQL Server', () => {
  const server = useSqlServer();
  spellingTests(server.createDatabase, ['Latin1_General_CI_AS', 'French_CI_AS', 'Latin1_General_BIN2']);
});

test('DB2 tells keys apart by their trailing spaces, unless those pad a CHAR', () => {
  const keyColumns = [column('V', { kind: 'text' }), column('C', { kind: 'text', padded: true })].map(
    (to) => ({ from: to, to }),
  );
  const keys = ['V', 'C'];
  const [merge] = db2Dialect.applyStaged({
    action: 'merge',
    target: { name: 'T' },
    staging: { name: 'S' },
    columns: keys,
    keys,
    keyColumns,
  });
  expect(merge).toContain(`ON (t."V" = s."V" AND t."V" || '.' = s."V" || '.' AND t."C" = s."C")`);
});
