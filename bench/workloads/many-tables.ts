import { expectSame, measure } from '../measure.ts';
import { COPY } from '../orders-job.ts';
import type { Workload } from '../workload.ts';

const SCHEMA = 'many_tables';
const TABLES = 500;
const ROWS_IN_TABLE = 100;
/** One for each dataset at a time, and one that lists the tables. */
const MOST_SESSIONS = 9;

const eachTable = (statement: string): string =>
  `do $$ begin for n in 1..${TABLES} loop execute format($f$${statement}$f$, 't' || n); commit; end loop; end $$`;

export const manyTables: Workload = {
  name: 'many-tables',
  title: `${TABLES} tables with no changes`,
  time: { as: 'excess', first: 10_000 },
  async prepare(bed) {
    await bed.newDatabase(SCHEMA);
    await bed.newDatabase(COPY);
    await bed.sql(
      SCHEMA,
      eachTable(`create table %1$I (id int primary key, note text, updated_at timestamptz not null);
        insert into %1$I select i, 'note ' || i, '2025-01-06'::date + i from generate_series(1, ${ROWS_IN_TABLE}) i;
        create index on %1$I (updated_at)`),
    );
    bed.newHome(`
      ${bed.connection('source', SCHEMA)}
      ${bed.connection('destination.copy', COPY)}
      scenario.bench.tables=public.*
      scenario.bench.tables.high.watermark.field=updated_at
      scenario.bench.tables.destinations=copy`);
    await bed.command('run');

    const sessionsSoFar = async (): Promise<number> =>
      Number(
        await bed.sql(
          'postgres',
          `select sum(sessions) from pg_stat_database where datname in ('${SCHEMA}', '${COPY}')`,
        ),
      );
    let sessions = 0;
    let loads: { status: string }[] = [];
    return {
      async agent() {
        const before = await sessionsSoFar();
        const finished = await bed.command('--json', 'run');
        sessions = (await sessionsSoFar()) - before;
        loads = (JSON.parse(finished.stdout) as { runs: [{ loads: typeof loads }] }).runs[0].loads;
        return finished;
      },
      limit: () => measure(process.execPath, ['--eval', '0']),
      async verify() {
        expectSame('Unchanged tables', loads.filter(({ status }) => status === 'unchanged').length, TABLES);
        if (sessions > MOST_SESSIONS) throw new Error(`The run opened ${sessions} connections.`);
        const counts = Array.from({ length: TABLES }, (_, at) => `(select count(*) from t${at + 1})`);
        expectSame(
          'Rows',
          Number(await bed.sql(COPY, `select ${counts.join(' + ')}`)),
          TABLES * ROWS_IN_TABLE,
        );
      },
    };
  },
};
