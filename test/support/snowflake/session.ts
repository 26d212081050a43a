import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { duckName, duckText, inlineRows, insertRows, splitList } from '../duckdb.ts';
import { bucketStage, internalStage, option, parseCsv, type Stage, stringsIn } from './staged-files.ts';
import { describedType, duckType, duckValue, SqlError, STRING, unquoteString, wireColumn } from './values.ts';

interface Table {
  schema: string;
  name: string;
  columns: { name: string; type: string; nullable: boolean }[];
  key: string[];
  hasPolicy?: boolean;
}

/** What the sessions of one database share. */
export interface Account {
  tables: Map<string, Table>;
  schemas: Set<string>;
  stages: Map<string, Stage>;
  /** Taken by UPDATE, DELETE and MERGE until the transaction ends. */
  lock(): Promise<() => void>;
}

export interface Answer {
  columns: object[];
  rows: (string | null)[][];
  upload?: { file: string; folder: string };
}

const PART = /(?:"(?:[^"]|"")+"|[\w$]+)/.source;
const NAME = `${PART}(?:\\.${PART})?`;
const TOKEN = new RegExp(
  `(${STRING})(?:::(\\w+(?:\\(\\d+\\))?))?|"(?:[^"]|"")+"|--.*|/\\*[^]*?\\*/|q\\.\\$(\\d+)|[\\w$]+`,
  'g',
);
const ZONE_MINUTES = -480;

const partsOf = (name: string) =>
  name
    .match(new RegExp(PART, 'g'))!
    .map((part) => (part[0] === '"' ? part.slice(1, -1).replaceAll('""', '"') : part.toUpperCase()));
const report = (names: string, rows: unknown[][]): Answer => ({
  columns: names.split(',').map((name) => ({ name, type: 'text', nullable: true })),
  rows: rows.map((row) => row.map((cell) => (cell == null ? null : `${cell as string}`))),
});
const done = () => report('status', [['Statement executed successfully.']]);

/** Runs Snowflake's SQL on DuckDB, with Snowflake's rules: names fold up, DDL commits, a new schema becomes the current one, and keys are not enforced. */
export class SnowflakeSession {
  readonly #duck: DuckDBConnection;
  readonly #account: Account;
  readonly #folder: string;
  readonly #temporary = { tables: new Map<string, Table>(), stages: new Map<string, Stage>() };
  /** DuckDB's own transaction starts at the first change, so that a session that waited sees what it waited for. */
  #transaction: 'none' | 'begun' | 'open' = 'none';
  #unlock: (() => void) | undefined;
  #schema = 'PUBLIC';
  #closed = false;

  constructor(duck: DuckDBConnection, account: Account, folder: string) {
    this.#duck = duck;
    this.#account = account;
    this.#folder = folder;
  }

  async run(text: string, describeOnly = false): Promise<Answer> {
    const sql = text.trim().replace(/;$/, '');
    const match = (pattern: string) =>
      new RegExp(`^${pattern}$`, 'is').exec(sql)?.slice(1) as [string, string, string, string];
    let parts;
    if ((parts = match(`use schema (${PART})`))) return this.#use(partsOf(parts[0])[0]!);
    if (match('(alter session|use) .*')) return done();
    if (match('begin( transaction)?'))
      return ((this.#transaction = this.#transaction === 'none' ? 'begun' : this.#transaction), done());
    if ((parts = match('(commit|rollback)'))) return this.#end(parts[0]);
    if ((parts = match(`put (${STRING}) '@(\\w+)/(.*?)' .*`))) {
      const folder = join(this.#stage(parts[1]).folder!, parts[2]);
      return { ...done(), upload: { file: unquoteString(parts[0]).replace('file://', ''), folder } };
    }
    if (
      (parts = match(
        `copy into (${NAME})\\s*(?:\\((.*?)\\))?\\s+from (?:\\(select (.*?) from )?'?@(\\w+)/?([^\\s)']*)(.*)`,
      ))
    ) {
      return this.#copy(...(parts as unknown as [string, string, string, string, string, string]));
    }
    if ((parts = match(`show terse (tables|schemas) like (${STRING}) in \\w+ ?(.*)`)))
      return this.#show(parts[0], parts[1], parts[2]);
    if ((parts = match(`show primary keys in table (${NAME})`))) {
      return report(
        'column_name,key_sequence',
        this.#table(parts[0]).key.map((name, at) => [name, at + 1]),
      );
    }
    if ((parts = match(`describe table (${NAME})`))) {
      const { columns, key } = this.#table(parts[0]);
      const flag = (is: boolean) => (is ? 'Y' : 'N');
      return report(
        'name,type,kind,null?,primary key',
        columns.map((c) => [c.name, c.type, 'COLUMN', flag(c.nullable), flag(key.includes(c.name))]),
      );
    }
    if ((parts = match('describe stage (\\w+)'))) {
      const { url, folder } = this.#stage(parts[0]);
      return report('parent_property,property,property_value', [
        ['STAGE_LOCATION', 'URL', folder ? '' : JSON.stringify([url])],
      ]);
    }
    if (match('explain .*')) return report('operation,objects', this.#plan(sql));
    if ((parts = match(`alter table (${NAME}) add row access policy .*`)))
      return ((this.#table(parts[0]).hasPolicy = true), done());
    if (match('select .* from information_schema\\..*')) return this.#list(sql);
    if (match('(create|alter|drop) .*')) return this.#define(sql, match);
    if ((parts = match('(insert|update|delete|merge|truncate) .*')))
      return this.#change(sql, parts[0].toLowerCase());
    return this.#query(sql, describeOnly);
  }

  async close() {
    this.#closed = true;
    await this.#end('rollback');
    this.#duck.closeSync();
  }

  async #end(how: string) {
    const wasOpen = this.#transaction === 'open';
    this.#transaction = 'none';
    if (wasOpen) await this.#duck.run(how);
    this.#unlock?.();
    this.#unlock = undefined;
    return done();
  }

  async #write(change: string | (() => Promise<number>), locks = false) {
    if (locks) this.#unlock ??= await this.#account.lock();
    try {
      if (this.#closed) throw new SqlError('000604', 'SQL execution canceled');
      if (this.#transaction === 'begun') await this.#duck.run('begin');
      if (this.#transaction === 'begun') this.#transaction = 'open';
      return typeof change === 'string' ? (await this.#duck.run(change)).rowsChanged : await change();
    } finally {
      if (this.#transaction === 'none') await this.#end('commit');
    }
  }

  async #change(sql: string, verb: string) {
    // In DuckDB this fault would end the transaction.
    const table = this.#table(new RegExp(`^\\w+ (?:into |from |table )?(${NAME})`, 'i').exec(sql)![1]!);
    if (verb !== 'delete') await this.#refuseNulls(table, sql);
    const count = await this.#write(this.#translate(sql), verb !== 'insert');
    if (verb === 'update')
      return report('number of rows updated,number of multi-joined rows updated', [[count, 0]]);
    return report(`number of rows ${verb === 'delete' ? 'deleted' : 'inserted'}`, [[count]]);
  }

  /** Of staged rows. Ahead of DuckDB, which would end the transaction. */
  async #refuseNulls({ columns }: Table, change: string) {
    const staged = /(?:USING|FROM) ("AGENT_\w+"|\(SELECT .*AGENT_.*= 1\)) s\b/s.exec(change)?.[1];
    if (!staged) return;
    const rows = (await this.#duck.runAndReadAll(this.#translate(`SELECT * FROM ${staged}`))).getRowObjects();
    if (columns.some(({ name, nullable }) => !nullable && rows.some((row) => row[name] === null)))
      throw new SqlError('100072', 'NULL result in a non-nullable column');
  }

  /** Only the steps that show a policy. */
  #plan(sql: string) {
    return [...this.#account.tables.values()]
      .filter(({ name, hasPolicy }) => hasPolicy && partsOf(sql).includes(name))
      .map(({ name }) => ['DynamicSecureView', `"${name} (+ RowAccessPolicy)"`]);
  }

  async #list(sql: string) {
    const view = (more: string, rows: (table: Table) => (string | string[])[]) =>
      inlineRows(
        `table_schema,table_name,${more}`,
        [...this.#account.tables.values()].flatMap((table) =>
          rows(table).map((last) => [table.schema, table.name, last].flat()),
        ),
      );
    const views: Record<string, string> = {
      TABLES: view('table_type', () => ['BASE TABLE']),
      TABLE_CONSTRAINTS: view('constraint_type', ({ key }) => (key.length > 0 ? ['PRIMARY KEY'] : [])),
      COLUMNS: view('column_name,ordinal_position', ({ columns }) =>
        columns.map(({ name }, at) => [name, `${at + 1}`]),
      ),
    };
    const result = await this.#duck.runAndReadAll(
      this.#translate(sql).replace(/INFORMATION_SCHEMA\.(\w+)/, (_, name) => views[name]!),
    );
    return report(result.columnNames().join(), result.getRows());
  }

  async #query(sql: string, describeOnly: boolean): Promise<Answer> {
    const translated = this.#translate(sql);
    const result = await this.#duck.runAndReadAll(
      describeOnly ? `SELECT * FROM (${translated}\n) LIMIT 0` : translated,
    );
    const wires = result.columnTypes().map((type) => wireColumn(String(type)));
    const source = new RegExp(`^select [^()]* from (${NAME})(\\s+(where|order) .*)?$`, 'is').exec(sql)?.[1];
    const required = (source ? this.#table(source).columns : [])
      .filter((column) => !column.nullable)
      .map(({ name }) => ({ name: new RegExp(`"${name}" AS "(\\w+)"`).exec(sql)?.[1] ?? name }));
    return {
      columns: result
        .columnNames()
        .map((name, at) => ({ name, nullable: !required.some((c) => c.name === name), ...wires[at]!.meta })),
      rows: result
        .getRows()
        .map((row) => row.map((value, at) => (value === null ? null : wires[at]!.write(value)))),
    };
  }

  #translate(sql: string) {
    const now = new Date(Date.now() + ZONE_MINUTES * 60_000).toISOString().replace('Z', '-08:00');
    return sql
      .replace(/current_timestamp\(\)(::[\w()]+)?/gi, `'${now}'::timestamp_tz`)
      .replace(new RegExp(`to_binary\\((${STRING}), 'HEX'\\)`, 'gi'), '$1::binary')
      .replace(new RegExp(`parse_json\\((${STRING})\\)`, 'gi'), '$1::variant')
      .replace(TOKEN, (token, string, type, position) => {
        if (string && !type) return duckText(unquoteString(string));
        if (string)
          return `CAST(${duckText(duckValue(unquoteString(string), describedType(type)))} AS ${duckType(describedType(type))})`;
        if (position) return `#${position}`;
        // DuckDB would read a long constant as a float.
        if (/^\d{19,}$/.test(token) && !sql.includes(`${token}.`) && !sql.includes(`.${token}`))
          return `${token}::DECIMAL(38,0)`;
        return token[0] === '"' ? token : token.toUpperCase();
      });
  }

  async #define(sql: string, match: (pattern: string) => [string, string, string, string]) {
    await this.#end('commit');
    let parts;
    if ((parts = match('create temporary stage (\\w+)'))) {
      this.#temporary.stages.set(
        parts[0].toUpperCase(),
        internalStage(parts[0], join(this.#folder, parts[0])),
      );
    } else if ((parts = match('create (?:or replace )?stage (\\w+) (.*)'))) {
      this.#account.stages.set(parts[0].toUpperCase(), await bucketStage(option(sql, 'url')!, parts[1]));
    } else if ((parts = match(`create schema (?:if not exists )?(${PART})`))) {
      this.#account.schemas.add(partsOf(parts[0])[0]!);
      await this.#duck.run(this.#translate(sql));
      await this.#use(partsOf(parts[0])[0]!);
    } else if ((parts = match(`create (temporary )?table (if not exists )?(${NAME})\\s*\\((.*)\\)`))) {
      await this.#createTable(Boolean(parts[0]), Boolean(parts[1]), parts[2], parts[3]);
    } else if ((parts = match(`alter table (${NAME}) add primary key \\((.*)\\)`))) {
      this.#table(parts[0]).key = partsOf(parts[1]);
    } else if ((parts = match(`alter table (${NAME}) add column (.*)`))) {
      const column = parseColumn(parts[1]);
      await this.#duck.run(`ALTER TABLE ${parts[0]} ADD COLUMN ${duckColumn(column)}`);
      this.#table(parts[0]).columns.push(column);
    } else if (
      (parts = match(`alter table (${NAME}) alter column (${PART}) (?:set data type (.*)|drop not null)`))
    ) {
      const written = parts[1];
      const column = this.#table(parts[0]).columns.find(({ name }) => name === partsOf(written)[0])!;
      const change = parts[2] ? `TYPE ${duckType(describedType(parts[2]))}` : 'DROP NOT NULL';
      await this.#duck.run(`ALTER TABLE ${parts[0]} ALTER COLUMN ${parts[1]} ${change}`);
      Object.assign(column, parts[2] ? { type: describedType(parts[2]) } : { nullable: true });
    } else if ((parts = match(`drop table (?:if exists )?(${NAME})`))) {
      await this.#duck.run(this.#translate(sql));
      const { schema, name } = this.#locate(parts[0]);
      if (!this.#temporary.tables.delete(`${schema}.${name}`))
        this.#account.tables.delete(`${schema}.${name}`);
    } else throw new SqlError('001003', `SQL compilation error: the stand-in does not know ${sql}`);
    return done();
  }

  async #createTable(isTemporary: boolean, mayExist: boolean, written: string, body: string) {
    const { schema, name } = this.#locate(written);
    const tables = (isTemporary ? this.#temporary : this.#account).tables;
    if (tables.has(`${schema}.${name}`)) {
      if (mayExist) return;
      throw new SqlError('002002', `SQL compilation error:\nObject '${name}' already exists.`);
    }
    const items = splitList(body);
    const keyed = items.find((item) => /primary key/i.test(item));
    const key = keyed
      ? partsOf(/^primary key\s*\((.*)\)/i.exec(keyed)?.[1] ?? new RegExp(PART).exec(keyed)![0])
      : [];
    const columns = items.filter((item) => !/^primary key/i.test(item)).map(parseColumn);
    await this.#duck.run(
      `CREATE ${isTemporary ? 'TEMP' : ''} TABLE ${this.#translate(written)} (${columns.map(duckColumn).join(', ')})`,
    );
    tables.set(`${schema}.${name}`, { schema, name, columns, key });
  }

  #show(objects: string, like: string, scope: string) {
    const pattern = unquoteString(like)
      .replace(/\W/g, (sign) => (sign === '%' ? '.*' : `\\${sign}`))
      .replaceAll('_', '.');
    const schema = scope ? partsOf(scope)[0]! : this.#schema;
    if (!this.#account.schemas.has(schema))
      throw new SqlError('002043', 'Object does not exist, or operation cannot be performed.');
    const all =
      objects.toLowerCase() === 'schemas'
        ? [...this.#account.schemas].map((name) => [name, null])
        : [...this.#temporary.tables.values(), ...this.#account.tables.values()]
            .filter((table) => table.schema === schema)
            .map(({ name }) => [name, schema]);
    return report(
      'name,schema_name',
      all.filter(([name]) => new RegExp(`^${pattern}$`, 'i').test(name!)),
    );
  }

  async #copy(
    target: string,
    names: string | undefined,
    select: string | undefined,
    stageName: string,
    folder: string,
    rest: string,
  ) {
    const table = this.#table(target);
    const stage = this.#stage(stageName);
    const get = (name: string) => option(rest, name) ?? option(stage.options, name);
    const columns = names ? partsOf(names).map((name) => columnOf(table, name)) : table.columns;
    const fields = select
      ? splitList(select).map((item) => Number(/\$(\d+)/.exec(item)![1]) - 1)
      : columns.map((_, at) => at);
    const present = await stage.list();
    const named = get('files') ? stringsIn(get('files')!).map((file) => folder + file) : undefined;
    const missing = named?.find((path) => !present.includes(path));
    if (missing) throw new SqlError('100112', `Remote file '${stage.url}${missing}' was not found.`);
    const pattern = new RegExp(`^(?:${get('pattern') ?? '.*'})$`);

    const results: unknown[][] = [];
    const values: (string | null)[][] = [];
    const loaded: string[] = [];
    for (const path of named ?? present.filter((each) => each.startsWith(folder) && pattern.test(each))) {
      const mark = duckText(`${table.schema}.${table.name} ${stage.url}${path}`);
      const seen = await this.#duck.runAndReadAll(`SELECT 1 FROM main.load_history WHERE mark = ${mark}`);
      if (seen.currentRowCount > 0 && get('force') !== 'TRUE') continue;
      const rows = parseCsv(await stage.read(path), get('file_format') ?? '');
      const place = { row: 0, column: '' };
      try {
        const converted = rows.map((row, index) => {
          place.row = index + 1;
          if (!select && row.length !== columns.length)
            throw new SqlError(
              '100080',
              'Number of columns in file does not match that of the corresponding table',
            );
          return columns.map(({ name, type, nullable }, at) => {
            place.column = `"${table.name}"["${name}":${fields[at]! + 1}]`;
            const text = row[fields[at]!] ?? null;
            if (text === null && !nullable)
              throw new SqlError('100072', 'NULL result in a non-nullable column');
            return text === null ? null : duckValue(text, type);
          });
        });
        for (const row of converted) values.push(row);
        loaded.push(path);
        await this.#write(`INSERT INTO main.load_history VALUES (${mark})`);
        results.push([stage.url + path, 'LOADED', rows.length, rows.length]);
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
        const where = `\n  File '${path}', line ${place.row}, character 1\n  Row ${place.row}, column ${place.column}`;
        if (get('on_error') !== 'SKIP_FILE') throw new SqlError(error.code, error.message + where);
        results.push([
          stage.url + path,
          'LOAD_FAILED',
          rows.length,
          0,
          error.message,
          place.row,
          place.column,
        ]);
      }
    }
    const into = `${target} (${columns.map(({ name }) => duckName(name)).join(', ')})`;
    if (values.length > 0) await this.#write(() => insertRows(this.#duck, into, values));
    if (get('purge') === 'TRUE') await Promise.all(loaded.map((path) => stage.remove(path)));
    if (results.length === 0) return report('status', [['Copy executed with 0 files processed.']]);
    const padded = results.map((row) => [...row, null, null, null].slice(0, 7));
    return report(
      'file,status,rows_parsed,rows_loaded,first_error,first_error_line,first_error_column_name',
      padded,
    );
  }

  #table(written: string) {
    const { schema, name } = this.#locate(written);
    const table =
      this.#temporary.tables.get(`${schema}.${name}`) ?? this.#account.tables.get(`${schema}.${name}`);
    if (!table)
      throw new SqlError(
        '002003',
        `SQL compilation error:\nTable '${name}' does not exist or not authorized.`,
      );
    return table;
  }

  #stage(name: string) {
    const stage =
      this.#temporary.stages.get(name.toUpperCase()) ?? this.#account.stages.get(name.toUpperCase());
    if (!stage)
      throw new SqlError(
        '002003',
        `SQL compilation error:\nStage '${name}' does not exist or not authorized.`,
      );
    return stage;
  }

  #locate(written: string) {
    const parts = partsOf(written);
    return { schema: parts.at(-2) ?? this.#schema, name: parts.at(-1)! };
  }

  async #use(schema: string) {
    this.#schema = schema;
    await this.#duck.run(`SET search_path = ${duckText(`${duckName(schema)},main`)}`);
    return done();
  }
}

function columnOf(table: Table, name: string) {
  const column = table.columns.find((each) => each.name === name);
  if (!column) throw new SqlError('000904', `SQL compilation error:\ninvalid identifier '${name}'`);
  return column;
}

function parseColumn(definition: string) {
  const [, name, type] = new RegExp(`^(${PART})\\s+(\\w+(?:\\([\\d, ]+\\))?)`).exec(definition)!;
  return {
    name: partsOf(name!)[0]!,
    type: describedType(type!),
    nullable: !/not null|primary key/i.test(definition),
  };
}

function duckColumn({ name, type, nullable }: Table['columns'][number]) {
  return `${duckName(name)} ${duckType(type)}${nullable ? '' : ' NOT NULL'}`;
}
