import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, range, shop } from './shop.ts';

const ROWS = 9000;
// The last hundred rows are in the lookback window.
const SETUP = `${ITEMS}; create index on items (changed); create sequence tickets;
  create function "Ticket"() returns bigint language sql as $$ select nextval('tickets') / 10000 $$;
  create function ticket(items) returns bigint language sql as 'select "Ticket"()';
  create function plus_ticket(int, int) returns bigint language sql as 'select $1 + "Ticket"()';
  create operator ### (leftarg = int, rightarg = int, function = plus_ticket);
  insert into items select i, (array[E'ä,"\\n' || i, null, '', '=1;2', repeat('x', 200)])[1 + i % 5],
    timestamp '2025-01-01' + i * interval '3 seconds' from generate_series(1, ${ROWS}) i;
  create materialized view frozen as table items; create index on frozen (changed)`;

describeWith([needsPostgres], 'files from binary COPY', () => {
  const server = usePostgres();

  /** Gives the content of each file, and whether the read was binary. */
  async function firstRun(settings, more: string, mayPack: boolean) {
    const { agent, ids } = await shop(server, SETUP, settings, `format.max.rows.in.file=2500\n${more}`);
    let packed = false;
    async function open(...args: Parameters<typeof openDatabase>) {
      const db = await openDatabase(...args);
      const packing = { ...db.packing };
      const read = (query, columns) => ((packed = true), packing.read(query, columns));
      return Object.assign(db, { packing: mayPack ? { ...packing, read } : undefined });
    }
    expect(new Set(await agent.run({ connectors: { openStore, openDatabase: open } }))).toEqual(
      new Set([ROWS]),
    );
    if (settings.destinations.includes('db')) expect(await ids()).toEqual(range(1, ROWS));
    expect(new Set(await agent.run())).toEqual(new Set([0]));
    const files = agent.files('out').map((name) => readFileSync(join(agent.home, 'out', name), 'utf8'));
    return { files, packed };
  }

  const selecting = (columns: string) => ({
    full: `select ${columns} from items`,
    delta: `select ${columns} from items where changed > {ITEMS_HIGH_WATERMARK}`,
  });
  const BOTH = { destinations: 'db,files' };
  it.each([
    ['CSV', {}, '', true],
    ['CSV beside a table', BOTH, '', true],
    ['CSV beside a table that needs text', { ...BOTH, 'max.rejects': 1 }, '', false],
    ['CSV with other marks', {}, "format.connector.params=delimiter=';';lineseparator=w", true],
    ['a delimiter that values hold', {}, "format.connector.params=delimiter='-'", false],
    ['that delimiter beside a table', BOTH, "format.connector.params=delimiter='-'", true],
    ['a long delimiter', {}, "format.connector.params=delimiter='||'", false],
    ['a pattern for dates', {}, "format.connector.params=datetime='dd.MM.yyyy HH:mm:ss'", false],
    ['escaped formulas', BOTH, 'format.connector.params=escapeformulas=true', true],
    ['JSON Lines beside a table', BOTH, 'format.connector=jsonl', true],
    ['a mask', { mask: 'note:null' }, '', false],
    ['sorted rows', { ...BOTH, full: 'select * from items order by id desc' }, '', false],
    ['many doubles', selecting('*, id / 7::float8 as share'), '', false],
    ['a function with no effects', selecting('*, upper(note)'), '', true],
    ['a function that counts its calls', selecting('*, public."Ticket" ()'), '', false],
    ['that function beside a table', { ...BOTH, ...selecting('*, "Ticket"()') }, '', false],
    ['such a function written as a column', selecting('*, items.ticket'), '', false],
    ['such a function as an operator', selecting('*, id ### 1 as n'), '', false],
    ['columns named with their table', selecting('items.id, items.changed'), '', true],
    ['a materialized view', { full: 'select * from frozen' }, '', false],
    ['locked rows', { full: 'select * from items for no key update' }, '', false],
  ])('writes the same bytes as from text: %s', async (_case, given, more, packs) => {
    const settings = { destinations: 'files', ...given };
    const [actual, expected] = await Promise.all(
      [true, false].map((mayPack) => firstRun(settings, more, mayPack)),
    );
    expect(expected.files).toHaveLength(4);
    expect(actual).toEqual({ files: expected.files, packed: packs });
  });
});
