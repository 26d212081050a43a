import type { Column, Index } from '../../data/columns.ts';
import {
  type ColumnChange,
  type Dialect,
  qualified,
  type Selection,
  type StagedChange,
  type TableName,
} from '../dialect.ts';
import { respeltKeys, textKey, type RespeltKey } from '../key-spelling.ts';
import {
  createNamedIndex,
  type KeyDetail,
  nameList,
  orderedSelect,
  rowsDiffer,
  stagedParts,
} from '../sql.ts';
import { keepsDigits } from '../widening.ts';
import { LOCK_FAILED } from './errors.ts';
import { literal, lowest, quote, text } from './literals.ts';
import { asSubquery } from './subquery.ts';
import { baseType, declaredType, EXACT_COLLATION, type Use } from './types.ts';

const INDEX_BYTES = 1700;
const INDEX_COLUMNS = 16;

export const nameOf = (table: TableName): string => qualified({ quote }, table);
const list = (names: string[]): string => nameList({ quote }, names);

/** `identityOf` gives a table's identity column, which takes values only on request and is never updated. */
export function sqlServerDialect(identityOf: (table: TableName) => string | undefined): Dialect {
  return {
    engine: 'sqlserver',
    naturalCase: 'any',
    maxNameBytes: 128,
    transactionalDdl: true,
    unitsPerCharacter: 2,
    bigCount: 'COUNT_BIG(*)',
    // A clustered key that is added later rewrites the table.
    keyedAtCreation: true,
    limits: { secondDecimals: 7, finiteOnly: ['decimal', 'float'], fourDigitYears: true },
    quote,
    literal,
    lowest,
    selectFrom,

    createTable(table, { columns, indexed, primaryKey = [] }) {
      const parts = columns.map((column) => {
        const isKey = primaryKey.includes(column.name);
        const use = isKey ? 'key' : indexed.includes(column.name) ? 'index' : undefined;
        return define({ ...column, nullable: column.nullable && !isKey }, use);
      });
      if (primaryKey.length > 0) parts.push(`PRIMARY KEY (${list(primaryKey)})`);
      return `CREATE TABLE ${nameOf(table)} (${parts.join(', ')})`;
    },
    addColumn: (table, column) => `ALTER TABLE ${nameOf(table)} ADD ${define({ ...column, nullable: true })}`,
    alterColumn,
    addPrimaryKey: (table, columns) => `ALTER TABLE ${nameOf(table)} ADD PRIMARY KEY (${list(columns)})`,
    createIndex,
    dropTable: (table) => `IF ${objectId(table)} IS NOT NULL DROP TABLE ${nameOf(table)}`,

    temporaryTable(name, columns) {
      const table = { name: `#${name}` };
      return { table, create: `CREATE TABLE ${nameOf(table)} (${columns.map(defineTemporary).join(', ')})` };
    },
    applyStaged: (change) => applyStaged(change, identityOf(change.target)),
    rowsDiffer: (columns) => rowsDiffer({ quote }, columns, asBytes),
    lockTable: (table) =>
      `DECLARE @result int; EXEC @result = sp_getapplock ${text(`integration-agent ${table.name.toLowerCase()}`)}, 'Exclusive'; ` +
      `IF @result < 0 THROW ${LOCK_FAILED}, 'Another load holds the table.', 1;`,
    savepoint: {
      set: 'SAVE TRANSACTION agent_hook',
      undo: 'ROLLBACK TRANSACTION agent_hook',
      release: '',
    },
  };
}

/** `=` would ignore case, trailing spaces and a time's offset. */
function asBytes(value: string, { type }: Column): string | undefined {
  if (type.kind === 'other') return undefined;
  return type.kind === 'binary' ? `CAST(${value} AS varbinary(max))` : textBytes(value);
}

function textBytes(value: string): string {
  return `CAST(CAST(${value} AS nvarchar(max)) AS varbinary(max))`;
}

export function objectId(table: TableName): string {
  return `object_id(${text((table.name.startsWith('#') ? 'tempdb..' : '') + nameOf(table))})`;
}

export function withIdentityInsert(table: TableName, insert: string): string {
  return `SET IDENTITY_INSERT ${nameOf(table)} ON; ${insert}; SET IDENTITY_INSERT ${nameOf(table)} OFF`;
}

/** An index that could not hold a value would make the table refuse its row. */
function createIndex(table: TableName, index: Index, columns: Column[] = []): string | undefined {
  const types = columns
    .filter(({ name }) => index.columns.includes(name))
    .map((each) => declaredType(each, 'index'));
  const bytes = types.reduce((sum, type) => sum + bytesInIndex(type), 0);
  if (bytes > INDEX_BYTES || index.columns.length > INDEX_COLUMNS) return undefined;
  // The other engine may tell `a` from `a `.
  const unique =
    index.unique && !types.some((type) => type.toLowerCase().endsWith(EXACT_COLLATION.toLowerCase()));
  const name = quote(`${unique ? 'ux' : 'ix'}_${index.columns.join('_')}`.slice(0, 128));
  return createNamedIndex({ quote }, table, { ...index, unique }, columns, name);
}

/** No type of fixed size takes more than a long decimal. */
function bytesInIndex(type: string): number {
  const [, national, size] = /^(n?)(?:var)?(?:char|binary)\((\w+)\)/.exec(type) ?? [];
  if (size === 'max' || /^(n?text|image|xml)\b/.test(type)) return Infinity;
  return size ? Number(size) * (national ? 2 : 1) : 17;
}

function selectFrom(query: string, selection: Selection): string {
  const { before, body, after } = asSubquery(query);
  const row = selection.pick ? ` OFFSET ${selection.pick.skip} ROWS FETCH NEXT 1 ROWS ONLY` : '';
  return before + orderedSelect(body, selection) + row + after;
}

/** Unless they are restated, the column would allow NULL and get the database's collation. */
function alterColumn(table: TableName, { current, wider, relax }: ColumnChange): string[] | undefined {
  if (!baseType(current)) return undefined;
  const [oldType, collation] = declaredType(current).split(' collate ');
  const type = wider
    ? declaredType({ ...current, native: undefined, ...wider }).split(' collate ')[0]!
    : oldType;
  if (wider && (!keepsDigits(current, wider, type!) || changesValues(current, type!))) return undefined;
  const rest = `${collation ? ` COLLATE ${collation}` : ''} ${relax || current.nullable ? 'NULL' : 'NOT NULL'}`;
  return [`ALTER TABLE ${nameOf(table)} ALTER COLUMN ${quote(current.name)} ${type}${rest}`];
}

/** The `.003` of a `datetime` becomes `.00333...`. As text, money keeps two decimals and a UUID is in capitals. */
function changesValues(current: Column, newType: string): boolean {
  const base = baseType(current)!;
  return base === 'datetime' || (/money$|^uniqueidentifier$/.test(base) && newType.includes('char'));
}

function define(column: Column, use?: Use): string {
  return `${quote(column.name)} ${declaredType(column, use)} ${column.nullable ? 'NULL' : 'NOT NULL'}`;
}

/** Left alone, its text would have the collation of tempdb. */
function defineTemporary(column: Column): string {
  const type = declaredType(column);
  return `${quote(column.name)} ${type}${/char\(\w+\)$/.test(type) ? ' COLLATE database_default' : ''} NULL`;
}

/** `=` ignores trailing spaces under every collation, and case under most. */
function keyDetail(change: StagedChange, respelt: RespeltKey[]): KeyDetail {
  return (key, value) => {
    const by = respelt.find(({ name }) => name === key)?.by;
    const column = textKey(change, key);
    if (!column || by === 'collation') return undefined;
    const unpadded = column.padded ? `RTRIM(${value})` : value;
    return textBytes(by === 'case' ? `LOWER(${unpadded})` : unpadded);
  };
}

/** An UPDATE and an INSERT, because MERGE is known to misbehave with triggers and filtered indexes. */
function applyStaged(change: StagedChange, identity: string | undefined): string[] {
  const { action, columns, keys } = change;
  const { target, match, names, values, assignments } = stagedParts({ quote }, change, keyDetail(change, []));
  const respelt = respeltKeys(change);
  const { rows, match: alike } = stagedParts({ quote }, change, keyDetail(change, respelt));
  const joined = `FROM ${target} t JOIN ${rows} s ON ${match}`;
  if (action === 'delete') return [`DELETE t ${joined}`];

  const statements: string[] = [];
  const given = identity !== undefined && columns.includes(identity) ? quote(identity) : undefined;
  if (respelt.length > 0) {
    const spellings = respelt.map(({ name }) => `${quote(name)} = s.${quote(name)}`).join(', ');
    statements.push(
      `UPDATE t SET ${spellings} FROM ${target} t JOIN ${rows} s ON ${alike} AND NOT (${match})`,
    );
  }
  if (action !== 'insert') {
    if (given && !keys.includes(identity!)) {
      const refusal = `N'A matched row has another value in its identity column, which SQL Server cannot update.'`;
      statements.push(
        `IF EXISTS (SELECT 1 ${joined} WHERE t.${given} <> s.${given}) THROW 50000, ${refusal}, 1;`,
      );
    }
    const set = assignments.filter((each) => each !== `${given} = s.${given}`).join(', ');
    if (set) statements.push(`UPDATE t SET ${set} ${joined}`);
  }
  if (action !== 'update') {
    const missing = action === 'merge' ? ` WHERE NOT EXISTS (SELECT 1 FROM ${target} t WHERE ${match})` : '';
    const insert = `INSERT INTO ${target} (${names}) SELECT ${values} FROM ${rows} s${missing}`;
    statements.push(given ? withIdentityInsert(change.target, insert) : insert);
  }
  return statements;
}
