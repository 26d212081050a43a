import type { Column, Index, Shape } from '../../data/columns.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Select, Table } from '../database.ts';
import type { TableName } from '../dialect.ts';
import { collationOf } from '../key-spelling.ts';
import { keysInResult, keysOf, pickTable } from '../table-keys.ts';
import { quoteText, tableName } from './dialect.ts';
import type { Session } from './session.ts';
import { columnOf, columnOfField, isCalendarType } from './types.ts';
import { hasFlag, WIRE, type Field } from './wire.ts';

export type FoundTable = Pick<Table, 'name' | 'withoutTransactions'>;

export async function describeQuery(session: Session, query: string): Promise<Shape> {
  const fields = await session.describe(query);
  const { outerJoin, singleTable, plainColumns } = analyzeQuery(query, 'mysql');
  const origin = fields.find((field) => field.orgTable === singleTable?.name && field.schema !== '');
  const table = origin && (await readTable(session, { schema: origin.schema, name: origin.orgTable }));
  const columns = fields.map((field) => ({
    ...resultColumn(field, table),
    ...caseRule(ownColumn(field, table)),
    nullable: outerJoin || !hasFlag(field, 'notNull'),
  }));
  const keys = keysInResult(table, plainColumns, columns);
  for (const column of columns) {
    column.nullable ||= isCalendarType(column.type) && !keys.primaryKey.includes(column.name);
  }
  return { columns, ...keys };
}

/** The protocol leaves out the members of an ENUM or SET, and does not tell CHAR or a shape from other strings. */
function resultColumn(field: Field, table: Table | undefined): Column {
  const needsTable = field.columnType === WIRE.string || field.columnType === WIRE.geometry;
  const declared = needsTable ? ownColumn(field, table)?.native?.name : undefined;
  return declared ? columnOf(field.name, declared.replace(/ collate \w+$/, ''), true) : columnOfField(field);
}

function ownColumn(field: Field, table: Table | undefined): Column | undefined {
  return field.orgTable === table?.name.name
    ? table.columns.find(({ name }) => name === field.orgName)
    : undefined;
}

function caseRule(column: Column | undefined): Pick<Column, 'ignoresCase' | 'collation'> {
  const collation = column && collationOf(column);
  return collation?.endsWith('_ci') ? { ignoresCase: true, collation } : {};
}

export async function findTable(select: Select, wanted: TableName): Promise<FoundTable | undefined> {
  const alike = (column: string, name: string) => `LOWER(${column}) = LOWER(${quoteText(name)})`;
  const inSchema =
    wanted.schema === undefined ? 't.table_schema = DATABASE()' : alike('t.table_schema', wanted.schema);
  const rows = await select(
    `SELECT t.table_schema, t.table_name, e.engine FROM information_schema.tables t
     LEFT JOIN information_schema.engines e ON e.engine = t.engine AND e.transactions = 'NO'
     WHERE ${inSchema} AND ${alike('t.table_name', wanted.name)}`,
  );
  const found = rows.map(([schema, name, engine]) => ({
    name: { schema: schema!, name: name! },
    ...(engine !== null && { withoutTransactions: engine }),
  }));
  return pickTable(found, wanted);
}

export async function readTable(session: Session, name: TableName): Promise<Table> {
  const columns = await tableColumns((query) => session.rows(query), name);
  return { name, ...columns, ...(await readKeys(session, name)) };
}

export async function tableColumns(
  select: Select,
  name: TableName,
): Promise<Pick<Table, 'columns' | 'computed'>> {
  const rows = await select(`SHOW FULL COLUMNS FROM ${tableName(name)}`);
  const columns = rows
    .map(([column, type, collation, nullable]) =>
      columnOf(column!, collation ? `${type} collate ${collation}` : type!, nullable === 'YES'),
    )
    .map((column) => ({ ...column, ...caseRule(column) }));
  const computed = rows
    .filter((row) => /(VIRTUAL|STORED|PERSISTENT) GENERATED/.test(row[6] ?? ''))
    .map((row) => row[0]!);
  return { columns, computed };
}

async function readKeys(
  session: Session,
  table: TableName,
): Promise<{ primaryKey: string[]; indexes: Index[] }> {
  const rows = await session.rows(`SHOW INDEX FROM ${tableName(table)}`);
  return keysOf(
    rows.map(([, nonUnique, index, , column, , , , , , method]) => ({
      index: index!,
      column: method === 'BTREE' || method === 'HASH' ? column! : null,
      unique: nonUnique === '0',
      primary: index === 'PRIMARY',
    })),
  );
}
