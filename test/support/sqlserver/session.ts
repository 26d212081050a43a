import type { DuckDBConnection } from '@duckdb/node-api';
import { blobText, duckName, inlineRows, insertRows, splitList } from '../duckdb.ts';
import { done, envChange, int, type ResultColumn, resultSet } from './tokens.ts';
import { duckType, NAME, PART, partsOf, STRING, stringOf, translate, unquote } from './translate.ts';

export class ServerError extends Error {
  readonly number: number;

  constructor(number: number, message: string) {
    super(message);
    this.number = number;
  }
}

interface Table {
  schema: string;
  name: string;
  columns: (ResultColumn & { identity: boolean; options?: string })[];
  indexes: { columns: string[]; primary: boolean; unique: boolean }[];
  /** Rows of the agent's query of foreign keys. They are listed, but not enforced. */
  references: string[][];
}

/** What the sessions of one database share. */
export interface Catalog {
  tables: Map<string, Table>;
  /** Held by a transaction from its first change. */
  lock(): Promise<() => void>;
  /** Unset while no transaction is open: it is then one above every version in the tables. */
  minActiveRowversion?: bigint;
  /** Scripted results. The first whose pattern is found in a statement answers it. */
  answers: { pattern: RegExp; types: string[]; rows: () => unknown[][] }[];
}

const MORE = 1;
const [BEGAN, COMMITTED, ROLLED_BACK] = [8, 9, 10];
const NOTHING = Buffer.alloc(0);
const FROM_DUCK: Record<string, string> = {
  INTEGER: 'int',
  BIGINT: 'bigint',
  DOUBLE: 'float',
  BLOB: 'varbinary(max)',
  BOOLEAN: 'bit',
  VARCHAR: 'nvarchar(max)',
};
const DESCRIPTION = 'nvarchar(128),nvarchar(256),smallint,tinyint,tinyint,nvarchar(128),bit';

const keyOf = (written: string) =>
  `${partsOf(written).at(-2) ?? 'dbo'}.${partsOf(written).at(-1)}`.toLowerCase();
const rowsOf = (types: string | string[], rows: unknown[][]) =>
  Buffer.concat([
    resultSet(
      (Array.isArray(types) ? types : types.split(',')).map((type) => ({ name: '', type, nullable: true })),
      rows,
    ),
    done(MORE, rows.length),
  ]);

/** Runs the T-SQL that the agent writes on DuckDB. Catalog queries are answered from its own records. */
export class SqlServerSession {
  readonly #duck: DuckDBConnection;
  readonly #catalog: Catalog;
  readonly #temporary = new Map<string, Table>();
  #transaction: 'none' | 'begun' | 'open' = 'none';
  #unlock: (() => void) | undefined;
  #takesIdentity: string | undefined;
  #bulkTable = '';

  constructor(duck: DuckDBConnection, catalog: Catalog) {
    this.#duck = duck;
    this.#catalog = catalog;
  }

  async batch(sql: string) {
    const tokens: Buffer[] = [];
    const statements = sql.match(new RegExp(`(?:\\[(?:[^\\]]|\\]\\])+\\]|${STRING}|[^;])+`, 'g')) ?? [];
    for (const statement of statements) tokens.push(await this.#run(statement.trim()));
    return Buffer.concat(tokens);
  }

  async bulk(rows: unknown[][]) {
    const text = (value: any) =>
      value === null ? null : Buffer.isBuffer(value) ? blobText(value.toString('hex')) : `${value}`;
    await this.#openTransaction();
    return done(
      MORE,
      await insertRows(
        this.#duck,
        translate(this.#bulkTable),
        rows.map((row) => row.map(text)),
      ),
    );
  }

  async end(how: 'commit' | 'rollback') {
    const was = this.#transaction;
    this.#transaction = 'none';
    if (was === 'open') await this.#duck.run(how);
    this.#unlock?.();
    this.#unlock = undefined;
    return was === 'none' ? NOTHING : envChange(how === 'commit' ? COMMITTED : ROLLED_BACK, NOTHING);
  }

  async #withRowversion(sql: string) {
    if (!sql.includes('MIN_ACTIVE_ROWVERSION()')) return sql;
    const version = this.#catalog.minActiveRowversion ?? (await this.#greatestRowversion()) + 1n;
    return sql
      .replaceAll('CAST(MIN_ACTIVE_ROWVERSION() AS', `CAST('${BigInt.asIntN(64, version)}' AS`)
      .replaceAll('MIN_ACTIVE_ROWVERSION()', `0x${version.toString(16).padStart(16, '0')}`);
  }

  async #greatestRowversion() {
    let greatest = 0n;
    for (const { schema, name, columns } of this.#catalog.tables.values()) {
      const column = columns.find(({ type }) => type === 'rowversion');
      if (!column) continue;
      const query = `SELECT hex(max(${duckName(column.name)})) FROM ${duckName(schema)}.${duckName(name)}`;
      const version = BigInt(`0x${String((await this.#duck.runAndReadAll(query)).getRows()[0]![0] ?? 0)}`);
      if (version > greatest) greatest = version;
    }
    return greatest;
  }

  async #run(written: string): Promise<Buffer> {
    const scripted = this.#catalog.answers.find(({ pattern }) => pattern.test(written));
    if (scripted) return rowsOf(scripted.types, scripted.rows());
    const sql = await this.#withRowversion(written);
    const match = (pattern: string) =>
      new RegExp(`^(?:${pattern})$`, 'is').exec(sql)?.slice(1) as [string, string, string];
    const named = () =>
      this.#find(stringOf(new RegExp(`object_id\\((${STRING})`, 'i').exec(sql)![1]!).replace('tempdb..', ''));
    let parts;
    if ((parts = match(`set identity_insert (${NAME}) (on|off)`)))
      this.#takesIdentity = /on/i.test(parts[1]) ? keyOf(parts[0]) : undefined;
    else if ((parts = match(`insert bulk (${NAME}).*`))) this.#bulkTable = parts[0];
    else if (
      match(
        '|(set |/\\*|declare |exec @|if @result|if object_id\\(n.sys.(?:sp_flush_log|security_policies)|(save|rollback) transaction \\w).*',
      )
    )
      return NOTHING;
    else if (match('begin transaction')) return ((this.#transaction = 'begun'), envChange(BEGAN, int(1, 8)));
    else if (match('(while @@trancount > 0 )?commit.*')) return this.end('commit');
    else if (match('rollback.*')) return this.end('rollback');
    else if ((parts = match(`if schema_id\\((${STRING})\\).*`)))
      await this.#write(`CREATE SCHEMA IF NOT EXISTS ${duckName(stringOf(parts[0]))}`);
    else if ((parts = match(`(if .* is not null )?drop table (${NAME})`))) {
      if (parts[0] && !named()) return NOTHING;
      await this.#write(translate(`DROP TABLE ${parts[1]}`));
      this.#tablesFor(parts[1]).delete(keyOf(parts[1]));
    } else if ((parts = match(`if exists \\((.*)\\) throw (\\d+), (${STRING}), 1`))) {
      if ((await this.#duck.runAndReadAll(translate(parts[0]))).currentRowCount > 0)
        throw new ServerError(+parts[1], stringOf(parts[2]));
    } else if ((parts = match(`create table (${NAME})\\s*\\((.*)\\)`)))
      await this.#createTable(parts[0], parts[1]);
    else if ((parts = match(`create (unique )?index ${PART} on (${NAME}) \\((.*)\\)`))) {
      this.#table(parts[1]).indexes.push({
        columns: partsOf(parts[2]),
        primary: false,
        unique: Boolean(parts[0]),
      });
    } else if ((parts = match(`alter table (${NAME}) add primary key \\((.*)\\)`))) {
      this.#table(parts[0]).indexes.push({ columns: partsOf(parts[1]), primary: true, unique: true });
    } else if ((parts = match(`alter table (${NAME}) alter column (.*)`))) {
      const column = parseColumn(parts[1]);
      const alter = `ALTER TABLE ${translate(parts[0])} ALTER COLUMN ${duckName(column.name)}`;
      await this.#write(`${alter} TYPE ${duckColumn({ ...column, nullable: true }).replace(/^".*?" /, '')}`);
      await this.#write(`${alter} ${column.nullable ? 'DROP' : 'SET'} NOT NULL`);
      Object.assign(
        this.#table(parts[0]).columns.find(({ name }) => name === column.name)!,
        column,
      );
    } else if ((parts = match(`alter table (${NAME}) add (.*)`))) {
      const column = parseColumn(parts[1]);
      await this.#write(`ALTER TABLE ${translate(parts[0])} ADD ${duckColumn(column)}`);
      this.#table(parts[0]).columns.push(column);
    } else if ((parts = match(`select .*? from sys.dm_exec_describe_first_result_set\\((${STRING}).*`)))
      return this.#describe(stringOf(parts[0]));
    else if (match('select .* from sys.sequences .*')) return rowsOf('int', []);
    else if (match('select .* from sys.foreign_keys .*'))
      return rowsOf(
        Array(11).fill('nvarchar(128)').join(),
        [...this.#catalog.tables.values()].flatMap((table) => table.references),
      );
    else if (match('select .* from sys.tables .*')) return this.#list(sql);
    else if (match('select .* from sys.objects .*'))
      return rowsOf(
        'nvarchar(128),nvarchar(128),int',
        [named() ?? []].flat().map(({ schema, name }) => [schema, name, 1]),
      );
    else if (match('select .* from (tempdb.)?sys.columns .*')) {
      const rows = named()?.columns.map((column) => [
        ...describe(column),
        column.identity,
        +(column.type === 'rowversion'),
      ]);
      return rowsOf(`${DESCRIPTION},bit,int`, rows ?? []);
    } else if (match('select .* from sys.indexes .*')) {
      return rowsOf(
        'int,bit,bit,nvarchar(128)',
        named()!.indexes.flatMap(({ columns, primary, unique }, id) =>
          columns.map((name) => [id, primary, unique, name]),
        ),
      );
    } else if (match('(insert|update|delete) .*')) return done(MORE, await this.#change(sql));
    else {
      const { columns, rows } = await this.#query(sql, translate(sql));
      return Buffer.concat([resultSet(columns, rows), done(MORE, rows.length)]);
    }
    return NOTHING;
  }

  /** The one kind of catalog query that is really run. A table's id is its key, and a schema's its name. */
  async #list(sql: string) {
    const view = (names: string, rows: (table: Table) => string[][]) =>
      inlineRows(
        `object_id,${names}`,
        [...this.#catalog.tables].flatMap(([id, table]) => rows(table).map((row) => [id, ...row])),
      );
    const views: Record<string, string> = {
      tables: view('schema_id,name,is_ms_shipped', ({ schema, name }) => [[schema, name, '0']]),
      indexes: view('is_primary_key,is_disabled', ({ indexes }) =>
        indexes.map(({ primary }) => [`${+primary}`, '0']),
      ),
      columns: view('name,column_id,is_column_set,is_computed,IsHidden,GeneratedAlwaysType', ({ columns }) =>
        columns.map(({ name, options = '' }, at) => [
          name,
          `${at + 1}`,
          ...[/column_set/i, /persisted/i, /hidden/i, /generated always/i].map(
            (is) => `${+is.test(options)}`,
          ),
        ]),
      ),
      computed_columns: view('column_id,definition', () => []),
    };
    const query = translate(sql)
      .replace(/schema_name\((.*?)\)/g, (_, id) => id || "'dbo'")
      .replace(/columnproperty\(c\.object_id, c\.name, \('(\w+)'\)\)/g, 'c.$1::INT')
      .replace(/has_perms_by_name\(.*?\('COLUMN'\)\)/g, '1')
      .replace(/\bsys\.(\w+)/g, (_, name) => views[name]!);
    const result = await this.#duck.runAndReadAll(query);
    return rowsOf(
      result
        .columnNames()
        .map(() => 'nvarchar(128)')
        .join(),
      result.getRows(),
    );
  }

  async #change(sql: string) {
    // In DuckDB this fault would end the transaction.
    const emptied = new RegExp(`^delete from (${NAME})`, 'i').exec(sql)?.[1];
    if (emptied) this.#table(emptied);
    const [, target, names] =
      new RegExp(`^insert into (${NAME}) \\(((?:${PART},? ?)+)\\)`, 'i').exec(sql) ?? [];
    const identity = target && this.#table(target).columns.find((column) => column.identity)?.name;
    if (identity && partsOf(names!).includes(identity) && this.#takesIdentity !== keyOf(target)) {
      throw new ServerError(
        544,
        'Cannot insert explicit value for identity column when IDENTITY_INSERT is set to OFF.',
      );
    }
    const [, changes, updated] = new RegExp(`^UPDATE t SET (.*?) FROM (${NAME})`, 's').exec(sql) ?? [];
    if (
      updated &&
      this.#table(updated).columns.some(
        (column) => column.identity && changes!.includes(`[${column.name}] =`),
      )
    ) {
      throw new ServerError(8102, 'Cannot update identity column.');
    }
    if (target) await this.#refuseNulls(this.#table(target), partsOf(names!), sql);
    return this.#write(translate(sql));
  }

  /** Ahead of DuckDB, which would end the transaction. */
  async #refuseNulls({ columns }: Table, names: string[], insert: string) {
    const query = /\) (SELECT .*)/s.exec(insert)?.[1];
    const rows = query ? (await this.#duck.runAndReadAll(translate(query))).getRows() : [];
    const isRequired = (name: string) => columns.some((column) => column.name === name && !column.nullable);
    const name = names.find((each, at) => isRequired(each) && rows.some((row) => row[at] === null));
    if (name) throw new ServerError(515, `Cannot insert the value NULL into column '${name}'.`);
  }

  async #write(duckSql: string) {
    await this.#openTransaction();
    return (await this.#duck.run(duckSql)).rowsChanged;
  }

  /** DuckDB's own transaction starts at the first change, so that a session that waited sees what it waited for. */
  async #openTransaction() {
    if (this.#transaction !== 'begun') return;
    this.#unlock = await this.#catalog.lock();
    await this.#duck.run('begin');
    this.#transaction = 'open';
  }

  /** A result's column has the type of the table's column that it is named after, or is the MAX or MIN of. */
  async #query(sql: string, duckSql: string) {
    const result = await this.#duck.runAndReadAll(duckSql);
    const tables = [...this.#catalog.tables.values()].filter(({ name }) =>
      sql.toLowerCase().includes(name.toLowerCase()),
    );
    const known = [
      ...tables.flatMap((table) => table.columns),
      { name: 'now', type: 'datetimeoffset(7)', nullable: false },
    ];
    const aliases = [...sql.matchAll(new RegExp(`(${PART})\\)? AS (${PART})`, 'gi'))];
    const columns = result.columnNames().map((name, at) => {
      const aliased = aliases.find((alias) => unquote(alias[2]!) === name)?.[1];
      const origin = aliased ? unquote(aliased) : name.replace(/^(?:max|min)\((?:q\.)?"?(.*?)"?\)$/, '$1');
      const source = known.find((column) => column.name === origin);
      const duck = String(result.columnType(at));
      return {
        name,
        type: source?.type ?? FROM_DUCK[duck] ?? duck.toLowerCase(),
        nullable: !source || source.nullable || /\b(join|max|min)\b/i.test(sql),
      };
    });
    return { columns, rows: result.getRows() };
  }

  async #describe(query: string) {
    const rows = await this.#query(query, `SELECT * FROM (${translate(query)}\n) LIMIT 0`).then(
      ({ columns }) => columns.map((column) => [...describe(column), null, null]),
      (error: Error) => [[...Array(7).fill(null), 208, error.message]],
    );
    return rowsOf(`${DESCRIPTION},int,nvarchar(4000)`, rows);
  }

  async #createTable(written: string, body: string) {
    const items = splitList(body.replace(/\[(?:[^\]]|\]\])+\]/g, (name) => `"${name}"`)).map((item) =>
      item.replace(/"(\[.*?\])"/g, '$1'),
    );
    const keyed = items.find((item) => /primary key/i.test(item));
    const key = keyed
      ? partsOf(/^primary key \((.*)\)/i.exec(keyed)?.[1] ?? new RegExp(PART).exec(keyed)![0])
      : [];
    const columns = items.filter((item) => !/^primary key/i.test(item)).map(parseColumn);
    const definitions = [
      ...columns.map(duckColumn),
      ...(keyed ? [`PRIMARY KEY (${key.map(duckName).join(', ')})`] : []),
    ];
    const tables = this.#tablesFor(written);
    await this.#write(
      `CREATE ${tables === this.#temporary ? 'TEMP' : ''} TABLE ${translate(written)} (${definitions.join(', ')})`,
    );
    const indexes = keyed ? [{ columns: key, primary: true, unique: true }] : [];
    const references = items.flatMap((item) => {
      const [, column, parent, referenced, rule = 'no action'] =
        /^(\w+) .* references (\w+) ?\((\w+)\)(?: on delete (.*))?/i.exec(item) ?? [];
      if (!parent) return [];
      const ends = ['dbo', written, '1', column!, 'dbo', parent, '1', referenced!];
      return [[`fk_${written}_${column}`, ...ends, rule.toUpperCase().replace(' ', '_'), 'NO_ACTION']];
    });
    tables.set(keyOf(written), {
      references,
      schema: partsOf(written).at(-2) ?? 'dbo',
      name: partsOf(written).at(-1)!,
      columns,
      indexes,
    });
  }

  #tablesFor(written: string) {
    return /^\[?#/.test(written) ? this.#temporary : this.#catalog.tables;
  }

  #find(written: string) {
    return this.#tablesFor(written).get(keyOf(written));
  }

  #table(written: string) {
    const table = this.#find(written);
    if (!table) throw new ServerError(208, `Invalid object name '${written}'.`);
    return table;
  }
}

function parseColumn(definition: string) {
  const [, name, type, rest] = new RegExp(
    `^(${PART}) (\\w+(?:\\([\\w, ]+\\))?(?: collate \\w+)?)(.*)`,
    'i',
  ).exec(definition)!;
  return {
    name: unquote(name!),
    type: type!.toLowerCase().replace(/\(.*\)/, (size) => size.replaceAll(' ', '')),
    nullable: !/not null|primary key/i.test(rest!),
    identity: /identity/i.test(rest!),
    options: rest!,
  };
}

function duckColumn({ name, type, nullable }: ResultColumn) {
  return `${duckName(name)} ${duckType(type)}${/ collate \w+_ci_/i.test(type) ? ' COLLATE NOCASE' : ''}${nullable ? '' : ' NOT NULL'}`;
}

/** Name, type, length in bytes, precision, scale, collation and nullability, as the catalog has them. */
function describe({ name, type, nullable }: ResultColumn) {
  const [, base, first = '0', second] = /^(\w+)(?:\((\w+)(?:,(\d+))?\))?/.exec(type)!;
  const isSized = /char|binary/.test(base!);
  const length = first === 'max' ? -1 : +first * (base!.startsWith('n') ? 2 : 1);
  const collation = base!.includes('char')
    ? (/collate (?!database_default)(\w+)/.exec(type)?.[1] ?? 'SQL_Latin1_General_CP1_CI_AS')
    : null;
  return [
    name,
    base === 'rowversion' ? 'timestamp' : base,
    isSized ? length : 8,
    second ? +first : 0,
    isSized ? 0 : +(second ?? first),
    collation,
    nullable,
  ];
}
