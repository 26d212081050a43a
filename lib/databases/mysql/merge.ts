import { qualified, type StagedChange, type TableName } from '../dialect.ts';
import { collationOf, respeltKeys, type RespeltKey } from '../key-spelling.ts';
import { nameList, stagedParts } from '../sql.ts';
import { quote } from './quoting.ts';

const quoting = { quote };
const KEY_HASH = '`_agent_key`';
/** The same for every spelling of a key. */
const LOOSE_HASH = '`_agent_loose`';
const EXACT_COLLATION = /_(nopad|0900)_bin$/;

/**
 * The newest row of each key goes to a second temporary table, indexed by a hash of the key's bytes. The hash
 * tells apart keys that the target's collation takes for equal, and its index keeps the joins quick where
 * the target has none. (An index added to the staging table would commit the transaction.)
 */
export function applyStaged(change: StagedChange, textOptions: string): string[] {
  const { target, rows, match, names, values, assignments } = stagedParts(quoting, change);
  const insertFrom = (table: string): string =>
    `INSERT INTO ${target} (${names}) SELECT ${values} FROM ${table} s`;
  if (change.action === 'insert') return [insertFrom(rows)];
  const respelt = respeltKeys(change).filter((key) => !EXACT_COLLATION.test(collationOf(key.target) ?? ''));
  if (change.action === 'update' && assignments.length + respelt.length === 0) return [];

  const { keys } = change;
  const newest = newestTable(change.staging);
  const alike = `${target} t JOIN ${newest} s ON ${match}`;
  const joined = `${alike} AND s.${KEY_HASH} = ${keyHash(keys, 't')}`;
  const spellings = respelt.map(({ name }) => `t.${quote(name)} = s.${quote(name)}`).join(', ');
  const respell = `UPDATE ${alike} AND s.${LOOSE_HASH} = ${keyHash(keys, 't', respelt)} AND s.${KEY_HASH} <> ${keyHash(keys, 't')} SET ${spellings}`;
  const set = assignments.map((assignment) => `t.${assignment}`).join(', ');
  const update = [...(spellings ? [respell] : []), ...(set ? [`UPDATE ${joined} SET ${set}`] : [])];
  const changes = {
    delete: [`DELETE t FROM ${joined}`],
    update,
    merge: [...update, `DELETE s FROM ${joined}`, insertFrom(newest)],
  };
  const hashes = hashNames(respelt).map((name) => `${name} binary(32), INDEX (${name})`);
  return [
    // An attempt that was refused has left it behind.
    `DROP TEMPORARY TABLE IF EXISTS ${newest}`,
    `CREATE TEMPORARY TABLE ${newest} (${hashes.join(', ')}) ${textOptions} AS ${newestRows(change, respelt)}`,
    ...changes[change.action],
    `DROP TEMPORARY TABLE ${newest}`,
  ];
}

export function newestTable(staging: TableName): string {
  return quote(`${staging.name.slice(0, 57)}_newest`);
}

function hashNames(respelt: RespeltKey[]): string[] {
  return respelt.length > 0 ? [KEY_HASH, LOOSE_HASH] : [KEY_HASH];
}

function keyHash(keys: string[], alias: string, respelt: RespeltKey[] = []): string {
  const parts = keys.map((key) => {
    const value = `${alias}.${quote(key)}`;
    const by = respelt.find(({ name }) => name === key)?.by;
    if (by === 'collation') return `HEX(WEIGHT_STRING(RTRIM(${value})))`;
    return `HEX(CAST(${by === 'case' ? `LOWER(${value})` : value} AS BINARY))`;
  });
  return `UNHEX(SHA2(CONCAT_WS(',', ${parts.join(', ')}), 256))`;
}

function newestRows({ staging, columns, keys, newestBy }: StagedChange, respelt: RespeltKey[]): string {
  const hashes = hashNames(respelt);
  const given = hashes.map((name) => `${keyHash(keys, 'n', name === LOOSE_HASH ? respelt : [])} AS ${name}`);
  const hashed = `${given.join(', ')}, ${nameList(quoting, columns, 'n')}`;
  const from = `FROM ${qualified(quoting, staging)} n`;
  if (!newestBy?.length) return `SELECT ${hashed} ${from}`;
  // The hash leaves out trailing spaces, which some collations heed.
  const partition = [keyHash(keys, 'n', respelt), ...respelt.map(({ name }) => `n.${quote(name)}`)].join(
    ', ',
  );
  const order = newestBy.map((name) => `n.${quote(name)} DESC`).join(', ');
  const numbered = `SELECT ${hashed}, ROW_NUMBER() OVER (PARTITION BY ${partition} ORDER BY ${order}) AS _agent_place`;
  return `SELECT ${hashes.join(', ')}, ${nameList(quoting, columns)} FROM (${numbered} ${from}) n WHERE _agent_place = 1`;
}
