import { expect, it } from 'vitest';
import { openDatabase } from '../../../lib/databases/registry.ts';
import { needsMariaDb, useMariaDb } from '../../support/mariadb.ts';
import { describeWith } from '../../support/servers.ts';

describeWith([needsMariaDb], "a session's settings", () => {
  const server = useMariaDb();

  // MySQL refuses the change to a plain account, and 1024 is its default.
  it.each([
    [1024, '1024'],
    [0, '64'],
  ])('raise max_error_count only where it is too low: %i', async (global, expected) => {
    const database = await server.createDatabase();
    await database.sql(`set global max_error_count = ${global}`);
    const db = await openDatabase(database.connection(), { warn: () => {} });
    expect(await db.select('select @@max_error_count').finally(() => db.close())).toEqual([[expected]]);
  });
});
