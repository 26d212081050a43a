import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { crashingHost } from '../support/crash.ts';
import { needsMariaDb } from '../support/mariadb.ts';
import { needsPostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { useBothEngines } from './either-source.ts';

const WEIGHTS = {
  write: 14,
  commit: 4,
  rollBack: 1,
  remove: 2,
  renameShop: 1,
  addColumn: 1,
  renameColumn: 1,
  backUp: 2,
  restoreSource: 1,
  restoreCopy: 1,
  restoreState: 1,
  emptyCopy: 1,
  crash: 3,
  run: 9,
};
const step = fc.record({
  kind: fc.constantFrom(
    ...Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array<string>(weight).fill(kind)),
  ),
  /** The last commits each statement. Each has rows of its own, so that none waits for another. */
  writer: fc.nat(3),
  pick: fc.nat(29),
  /** Many leave the lookback, or a number's margin, behind. */
  seconds: fc.constantFrom(0, 1, 1000),
  lines: fc.constantFrom(1, 1, 120),
});

/** Parents first. `shops` is replaced, `orders` has a time stamp, and `items` only its id. */
const TABLES = ['shops', 'orders', 'items'];
const SEEDS = Number(process.env.MODEL_SEEDS ?? 1);
const CASES = Array.from({ length: SEEDS }, (_, more) => [
  ['PostgreSQL', 1601 + 10 * more, {}] as const,
  ['PostgreSQL', 1602 + 10 * more, { 'chunk.rows': 150 }] as const,
  ['MariaDB', 1603 + 10 * more, {}] as const,
]).flat();

describeWith(
  [needsPostgres, needsMariaDb],
  'a seeded history of open transactions, restores and new columns',
  () => {
    const { servers } = useBothEngines();

    it.each(CASES)(
      'leaves a true copy after each run that succeeds, on %s (seed %i, %j)',
      async (engine, seed, settings) => {
        const [source, copy] = [
          await servers[engine].createDatabase(),
          await servers[engine].createDatabase(),
        ];
        const isPostgres = engine === 'PostgreSQL';
        const schema = `create table shops (id int primary key, name text);
      create table orders (id int primary key, shop int, note text, changed ${isPostgres ? 'timestamp' : 'datetime'},
        foreign key (shop) references shops (id) on delete cascade);
      create table items (id int primary key, parent int, note text,
        foreign key (parent) references orders (id) on delete cascade)`;
        for (const side of [source, copy]) await side.sql(schema);
        const agent = testAgent(
          `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=${TABLES.join()}\n` +
            datasetKeys('tables', {
              destinations: 'db',
              'high.watermark.field': 'changed',
              deletes: 'hard',
              'deletes.max.percent': 100,
              ...settings,
            }) +
            datasetKeys('items', { 'high.watermark.field': 'id' }),
        );
        const { state } = (await agent.host()).host;
        const writers = await Promise.all(
          [0, 1, 2, 3].map(async () => ({ sql: await source.session(), began: -1 })),
        );
        if (!isPostgres)
          for (const { sql } of writers) await sql('set session transaction isolation level read committed');
        const columns = {
          shops: ['id', 'name'],
          orders: ['id', 'shop', 'note', 'changed'],
          items: ['id', 'parent', 'note'],
        };
        const columnsOf = (table: string) => columns[table as keyof typeof columns];
        let [clock, version, lastItem, compared] = [0, 0, 0, 0];
        let backup: { lastItem: number } | undefined;

        const stamp = (seconds: number) =>
          `'${new Date(Date.UTC(2025, 0, 6, 0, 0, seconds)).toISOString().slice(0, 19)}'`;
        const end = async (writer: (typeof writers)[number], statement = 'commit') => {
          await writer.sql(statement);
          writer.began = -1;
        };
        const endAll = () => Promise.all(writers.map((writer) => end(writer)));

        async function write(at: number, pick: number, lines: number) {
          const writer = writers[at]!;
          if (at < 3 && writer.began < 0) {
            await writer.sql('begin');
            writer.began = clock;
          }
          // As with now(), a transaction's rows have the time at which it began.
          const changed = stamp(at < 3 ? writer.began : clock);
          const [id, note] = [4 * (pick % 6) + at, `'v${++version}'`];
          const known = await writer.sql(`select id from orders where id = ${id}`);
          await writer.sql(
            known.length > 0
              ? `update orders set ${columns.orders[2]} = ${note}, changed = ${changed} where id = ${id}`
              : `insert into orders (${columns.orders.slice(0, 4).join()}) values (${id}, ${at}, ${note}, ${changed})`,
          );
          const rows = Array.from({ length: lines }, () => `(${++lastItem}, ${id}, ${note})`);
          await writer.sql(`insert into items (id, parent, note) values ${rows.join()}`);
        }

        async function backUp() {
          await endAll();
          await runAndCompare();
          for (const [side, tables] of [
            [source, TABLES],
            [copy, [...TABLES, 'integration_agent_receipts']],
          ] as const)
            for (const table of tables)
              await side.sql(
                `drop table if exists old_${table}; create table old_${table} as select * from ${table}`,
              );
          rmSync(join(agent.home, 'old'), { recursive: true, force: true });
          cpSync(join(agent.home, 'data'), join(agent.home, 'old'), { recursive: true });
          backup = { lastItem };
        }

        async function restore(side: typeof source, tables: string[]) {
          for (const table of tables.toReversed()) await side.sql(`delete from ${table}`);
          for (const table of tables) await side.sql(`insert into ${table} select * from old_${table}`);
        }

        async function alter(change: string) {
          await endAll();
          await source.sql(`alter table orders ${change}`);
          backup = undefined;
        }

        async function runAndCompare() {
          await agent.run();
          for (const table of TABLES) {
            const query = `select ${columnsOf(table).join()} from ${table} order by id`;
            expect(await copy.sql(query), `${table} in run ${compared}`).toEqual(await source.sql(query));
          }
          compared++;
        }

        await source.sql("insert into shops values (0, 'a'), (1, 'b'), (2, 'c'), (3, 'd')");
        for (const pick of [0, 1, 2]) await write(3, pick, 50);
        await backUp();
        for (const { kind, writer, pick, seconds, lines } of fc.sample(fc.noBias(step), {
          seed,
          numRuns: 90,
        })) {
          clock += seconds;
          if (kind === 'write') await write(writer, pick, lines);
          else if (kind === 'commit' || kind === 'rollBack') await end(writers[writer]!, kind.toLowerCase());
          else if (kind === 'remove') await source.sql(`delete from orders where id = ${4 * (pick % 6) + 3}`);
          else if (kind === 'renameShop')
            await source.sql(`update shops set name = 'v${++version}' where id = 3`);
          else if (kind === 'addColumn') {
            columns.orders.push(`extra${++version}`);
            await alter(`add ${columns.orders.at(-1)} int default ${pick}`);
          } else if (kind === 'renameColumn') {
            await alter(`rename column ${columns.orders[2]} to note${++version}`);
            columns.orders[2] = `note${version}`;
          } else if (kind === 'backUp') await backUp();
          else if (kind === 'restoreSource' && backup) {
            await endAll();
            await restore(source, TABLES);
            lastItem = backup.lastItem;
          } else if (kind === 'restoreCopy' && backup)
            await restore(copy, [...TABLES, 'integration_agent_receipts']);
          else if (kind === 'restoreState' && backup) {
            rmSync(join(agent.home, 'data'), { recursive: true });
            cpSync(join(agent.home, 'old'), join(agent.home, 'data'), { recursive: true });
          } else if (kind === 'emptyCopy') await copy.sql(`delete from ${TABLES[pick % 3]}`);
          else if (kind === 'crash') await agent.attempt(crashingHost(state, 2 * pick).host);
          else await runAndCompare();
        }
        await endAll();
        await runAndCompare();
        expect(compared).toBeGreaterThan(10);
      },
    );
  },
);
