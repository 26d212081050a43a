import { datasetKeys, testAgent } from '../support/agent.ts';
import { useMariaDb } from '../support/mariadb.ts';
import { usePostgres } from '../support/postgres.ts';
import { INCREMENTAL } from './shop.ts';

export const ENGINES = ['PostgreSQL', 'MariaDB'] as const;
export type EngineName = (typeof ENGINES)[number];

/** Starts both servers for the enclosing suite. `shopOn` is `shop` with a source and a copy on either. */
export function useBothEngines(postgresSettings = '') {
  const servers = { PostgreSQL: usePostgres(postgresSettings), MariaDB: useMariaDb() };

  async function shopOn(
    engine: EngineName,
    setup: string,
    settings: Parameters<typeof datasetKeys>[1] = {},
    more = '',
  ) {
    const [source, copy] = [await servers[engine].createDatabase(), await servers[engine].createDatabase()];
    const inDialect = (sql: string) =>
      engine === 'PostgreSQL'
        ? sql.replace(/series\((\d+), (\d+)\)/g, 'generate_series($1, $2) seq')
        : sql.replace(/series\((\d+), (\d+)\)/g, 'seq_$1_to_$2').replace(/ timestamp\b/g, ' datetime(6)');
    const sql = (text: string) => source.sql(inDialect(text));
    await sql(setup);
    const agent = testAgent(
      source.properties('source') +
        copy.properties('destination.db') +
        'destination.files.transport=file\ndestination.files.url=out\n' +
        datasetKeys('items', { ...INCREMENTAL, ...settings }) +
        more,
    );
    const numbers = (rows: unknown[][]) => rows.map(([id]) => Number(id)).sort((a, b) => a - b);
    return {
      source,
      copy,
      agent,
      /** At the source. `series(1, 9)` gives those numbers as `seq`. */
      sql,
      ids: async () => numbers(await copy.sql('select id from items')),
      fileIds: () => numbers(agent.lines().map((line) => line.split(','))),
      /** The source's rows and the copy's. */
      both: async (columns = '*') => {
        const query = `select ${columns} from items order by id`;
        return [await copy.sql(query), await source.sql(query)] as const;
      },
    };
  }
  return { servers, shopOn };
}
