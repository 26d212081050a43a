import { expect, it } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, shop } from './shop.ts';

describeWith([needsPostgres], "a merge's staging table", () => {
  const server = usePostgres();

  it('is not left behind by a server that crashes just after the commit', async () => {
    const setup = `${ITEMS}; insert into items values (1, 'a', '2025-01-01')`;
    const { copy, agent } = await shop(server, setup, { destinations: 'db', action: 'merge' });
    await copy.sql(ITEMS);
    let crashes = 0;
    const crashing: typeof openDatabase = async (...args) => {
      const db = await openDatabase(...args);
      const commit = db.commit.bind(db);
      db.commit = async () => {
        await commit();
        if (crashes++ === 0) server.restart();
      };
      return db;
    };
    await agent.attempt({ connectors: { openDatabase: crashing, openStore } });
    expect(crashes).toBeGreaterThan(0);
    const sql = await copy.session();
    expect(await sql('select id from items')).toEqual([['1']]);
    expect(await sql("select tablename from pg_tables where tablename like 'agent_stage%'")).toEqual([]);
  });
});
