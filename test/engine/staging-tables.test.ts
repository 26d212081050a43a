import { describe, expect, it } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { configXml, destination, flow, scenario, source, xmlAgent } from '../xml-scenarios/support.ts';
import { ITEMS, shop } from './shop.ts';

const ROWS = `${ITEMS}; insert into items values (1, 'a', '2025-01-01'), (2, 'b', '2025-01-02')`;

describeWith([needsPostgres], 'a server that crashes', () => {
  const server = usePostgres();

  describe.each(['before', 'after'])('just %s the commit keeps no staging table', (moment) => {
    /** Crashes at the first commit of staged rows. Gives the ids that the copy then has. */
    async function crash({ agent, copy }) {
      let crashed = false;
      const crashing: typeof openDatabase = async (...args) => {
        const db = await openDatabase(...args);
        const [execute, commit] = [db.execute.bind(db), db.commit.bind(db)];
        let staged = false;
        db.execute = (statement) => {
          staged ||= statement.includes('agent_stage');
          return execute(statement);
        };
        db.commit = async () => {
          if (!staged || crashed) return commit();
          crashed = true;
          if (moment === 'after') await commit();
          server.restart();
          if (moment === 'before') await commit();
        };
        return db;
      };
      await agent.attempt({ connectors: { openDatabase: crashing, openStore } });
      expect(crashed).toBe(true);
      const sql = await copy.session();
      expect(await sql("select tablename from pg_tables where tablename like 'agent_stage%'")).toEqual([]);
      return (await sql('select id from items order by id')).flat().map(Number);
    }

    it('of a merge', async () => {
      const made = await shop(server, ROWS, { destinations: 'db', action: 'merge' });
      await made.copy.sql(ITEMS);
      expect(await crash(made)).toEqual(moment === 'after' ? [1, 2] : []);
    });

    it('of deletes', async () => {
      const settings = { destinations: 'db', action: 'merge', deletes: 'hard', 'deletes.max.percent': 100 };
      const made = await shop(server, ROWS, settings);
      await made.agent.run();
      await made.source.sql('delete from items where id = 1');
      expect(await crash(made)).toEqual(moment === 'after' ? [2] : [1, 2]);
    });

    it('of an XML scenario', async () => {
      const { source: from, copy } = await shop(server, ROWS);
      await copy.sql(ITEMS);
      const merge = flow(
        source('items', 'select * from items'),
        destination('items', '<load action="merge" key="id"/>'),
      );
      const agent = xmlAgent(configXml({ source: from.url, dest: copy.url }, scenario(merge)));
      expect(await crash({ agent, copy })).toEqual(moment === 'after' ? [1, 2] : []);
    });
  });
});
