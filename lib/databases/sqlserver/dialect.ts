import type { Column } from '../../data/columns.ts';
import {
  type ColumnChange,
  type Dialect,
  qualified,
  type Selection,
  type StagedChange,
  type TableName,
} from '../dialect.ts';
import { createNamedIndex, nameList, orderedSelect, rowsDiffer, stagedParts } from '../sql.ts';
import { keepsDigits } from '../widening.ts';
import { LOCK_FAILED } from './errors.ts';
import { literal, lowest, quote, text } from './literals.ts';
import { asSubquery } from './subquery.ts';
import { baseType, declaredType } from './types.ts';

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
        return define(
          { ...column, nullable: column.nullable && !isKey },
          isKey || indexed.includes(column.name),
        );
      });
      if (primaryKey.length > 0) parts.push(`PRIMARY KEY (${list(primaryKey)})`);
      return `CREATE TABLE ${nameOf(table)} (${parts.join(', ')})`;
    },
    addColumn: (table, column) =>
      `ALTER TABLE ${nameOf(table)} ADD ${define({ ...column, nullable: true }, false)}`,
    alterColumn,
    addPrimaryKey: (table, columns) => `ALTER TABLE ${nameOf(table)} ADD PRIMARY KEY (${list(columns)})`,
    createIndex(table, index, columns) {
      const name = quote(`${index.unique ? 'ux' : 'ix'}_${index.columns.join('_')}`.slice(0, 128));
      return createNamedIndex({ quote }, table, index, columns, name);
    },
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
  return `CAST(${type.kind === 'binary' ? value : `CAST(${value} AS nvarchar(max))`} AS varbinary(max))`;
}

export function objectId(table: TableName): string {
  return `object_id(${text((table.name.startsWith('#') ? 'tempdb..' : '') + nameOf(table))})`;
}

export function withIdentityInsert(table: TableName, insert: string): string {
  return `SET IDENTITY_INSERT ${nameOf(table)} ON; ${insert}; SET IDENTITY_INSERT ${nameOf(table)} OFF`;
}

function selectFrom(query: string, selection: Selection): string {
  const { before, body, after } = asSubquery(query);
  const row = selection.pick ? ` OFFSET ${selection.pick.skip} ROWS FETCH NEXT 1 ROWS ONLY` : '';
  return before + orderedSelect(body, selection) + row + after;
}

/** Unless they are restated, the column would allow NULL and get the database's collation. */
function alterColumn(table: TableName, { current, wider, relax }: ColumnChange): string[] | undefined {
  if (!baseType(current)) return undefined;
  const [oldType, collation] = declaredType(current, false).split(' collate ');
  const type = wider
    ? declaredType({ ...current, native: undefined, ...wider }, false).split(' collate ')[0]!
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

function define(column: Column, indexed: boolean): string {
  return `${quote(column.name)} ${declaredType(column, indexed)} ${column.nullable ? 'NULL' : 'NOT NULL'}`;
}

/** Left alone, its text would have the collation of tempdb. */
function defineTemporary(column: Column): string {
  const type = declaredType(column, false);
  return `${quote(column.name)} ${type}${/char\(\w+\)$/.test(type) ? ' COLLATE database_default' : ''} NULL`;
}

/** An UPDATE and an INSERT, because MERGE is known to misbehave with triggers and filtered indexes. */
function applyStaged(change: StagedChange, identity: string | undefined): string[] {
  const { action, columns, keys } = change;
  const { target, rows, match, names, values, assignments } = stagedParts({ quote }, change);
  const joined = `FROM ${target} t JOIN ${rows} s ON ${match}`;
  if (action === 'delete') return [`DELETE t ${joined}`];

  const statements: string[] = [];
  const given = identity !== undefined && columns.includes(identity) ? quote(identity) : undefined;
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
