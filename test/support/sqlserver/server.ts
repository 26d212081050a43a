import { type AddressInfo, createServer, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { TLSSocket, type TLSSocketOptions } from 'node:tls';
import type { DuckDBInstance } from '@duckdb/node-api';
import { afterAll, beforeAll } from 'vitest';
import { mutex, openDuckDb } from '../duckdb.ts';
import { type Catalog, ServerError, SqlServerSession } from './session.ts';
import { COLLATION, done, envChange, error, loginAck, readBulkRows } from './tokens.ts';
import { MACROS, translate } from './translate.ts';

export const sqlServerUser = 'agent';
export const sqlServerPassword = 'pw-of-the-tds-stand-in';

const [BATCH, ANSWER, ATTENTION, BULK, LOGIN, PRELOGIN] = [1, 4, 6, 7, 16, 18];
const [FINAL, FAILED, CANCELLED] = [0, 2, 0x20];
const [ENCRYPTION_ON, NO_ENCRYPTION, ENCRYPTION_REQUIRED] = [1, 2, 3];
const SQL_COLLATION = 7;
const DEADLOCK = 1205;
/** Odd, so that values straddle packets at every offset. */
const PAYLOAD_BYTES = 4087;

/** Wraps the running of each batch, to fail it, delay it or watch it. A bulk load comes as `BULK n`. */
type Intercept = (sql: string, run: () => Promise<Buffer>, socket: Socket) => Promise<Buffer>;

interface TestDatabase extends Catalog {
  duck: DuckDBInstance;
  intercept: Intercept;
}

/** Starts, for the enclosing suite, a loopback server that speaks TDS and keeps tables. With `tls` it demands TLS. */
export function useSqlServer(tls?: () => TLSSocketOptions) {
  const databases = new Map<string, TestDatabase>();
  let created = 0;
  const sockets = new Set<Socket>();
  const logins: { encrypted: boolean }[] = [];
  const server = createServer({ noDelay: true }, serve);
  const port = () => (server.address() as AddressInfo).port;
  beforeAll(() => new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve)));
  afterAll(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
    for (const { duck } of databases.values()) duck.closeSync();
  });

  function serve(socket: Socket) {
    let channel: Duplex = socket;
    let database: TestDatabase;
    let session: SqlServerSession | undefined;
    let work = Promise.resolve();
    const onMessage = (type: number, message: Buffer) => {
      work = work.then(async () => {
        const tokens = await answer(type, message).catch(async (fault: ServerError) => {
          const undone = fault.number === DEADLOCK ? [await session!.end('rollback')] : [];
          return Buffer.concat([error(fault.number ?? 50000, fault.message), ...undone, done(FAILED)]);
        });
        channel.write(packets(ANSWER, tokens));
        if (type === PRELOGIN && tls) channel = startTls(socket, tls()).on('data', messages(onMessage));
      });
    };
    sockets.add(socket.on('error', () => {}).on('data', messages(onMessage)));
    socket.on('close', () => void work.then(() => session?.end('rollback')));

    async function answer(type: number, message: Buffer) {
      if (type === PRELOGIN) {
        const wanted = message[message.readUInt16BE(6)] === ENCRYPTION_ON;
        const encryption = tls ? (wanted ? ENCRYPTION_ON : ENCRYPTION_REQUIRED) : NO_ENCRYPTION;
        return Buffer.from([0, 0, 11, 0, 6, 1, 0, 17, 0, 1, 0xff, 16, 0, 0, 0, 0, 0, encryption]);
      }
      if (type === LOGIN) {
        logins.push({ encrypted: channel !== socket });
        database = logIn(message);
        session = await newSession(database);
        return Buffer.concat([envChange(SQL_COLLATION, COLLATION), loginAck(), done(FINAL)]);
      }
      if (type === ATTENTION) return done(CANCELLED);
      if (type !== BATCH && type !== BULK) throw new Error(`The stand-in takes no message of type ${type}.`);
      const rows = type === BULK ? readBulkRows(message) : undefined;
      const sql = rows ? `BULK ${rows.length}` : message.toString('utf16le', message.readUInt32LE());
      const tokens = await database.intercept(
        sql,
        () => (rows ? session!.bulk(rows) : session!.batch(sql)),
        socket,
      );
      return Buffer.concat([tokens, done(FINAL)]);
    }
  }

  function logIn(message: Buffer) {
    const field = (at: number) =>
      message.subarray(message.readUInt16LE(at)).subarray(0, message.readUInt16LE(at + 2) * 2);
    const password = Buffer.from(field(44).map((byte) => ((byte ^ 0xa5) >> 4) | ((byte ^ 0xa5) << 4)));
    const [user, name] = [field(40).toString('utf16le'), field(68).toString('utf16le')];
    if (user !== sqlServerUser || password.toString('utf16le') !== sqlServerPassword) {
      throw new ServerError(18456, `Login failed for user '${user}'.`);
    }
    const database = databases.get(name);
    if (!database) throw new ServerError(4060, `Cannot open database "${name}" requested by the login.`);
    return database;
  }

  async function newSession(database: TestDatabase) {
    const duck = await database.duck.connect();
    await duck.run(`SET search_path = 'dbo,main'`);
    return new SqlServerSession(duck, database);
  }

  /** A new, empty database. */
  async function createDatabase() {
    const name = `db${++created}`;
    const duck = await openDuckDb();
    const direct = await duck.connect();
    await direct.run(`${MACROS}; CREATE SCHEMA dbo; SET search_path = 'dbo,main'`);
    const database: TestDatabase = {
      duck,
      tables: new Map(),
      lock: mutex(),
      answers: [],
      intercept: (_, run) => run(),
    };
    databases.set(name, database);
    const own = await newSession(database);
    const url = `jdbc:sqlserver://127.0.0.1:${port()};databaseName=${name}`;
    return {
      name,
      port: port(),
      url,
      /** These two go past the product's code. */
      sql: (batch: string) => own.batch(batch),
      rows: async (query: string) =>
        (await direct.runAndReadAll(translate(query)))
          .getRows()
          .map((row) => row.map((value) => (value === null ? null : String(value)))),
      intercept: (intercept: Intercept = (_, run) => run()) => void (database.intercept = intercept),
      /** Stands for the oldest open transaction. With no value, none is open. */
      setMinActiveRowversion: (version?: number | bigint) =>
        void (database.minActiveRowversion = version === undefined ? undefined : BigInt(version)),
      /** Scripts the result of every statement that has the pattern. A later script wins. */
      answer: (pattern: RegExp, types: string[], rows: unknown[][] | (() => unknown[][])) =>
        void database.answers.unshift({ pattern, types, rows: Array.isArray(rows) ? () => rows : rows }),
      properties: (prefix: string) =>
        `${prefix}.url=${url}\n${prefix}.userid=${sqlServerUser}\n${prefix}.password=${sqlServerPassword}\n`,
    };
  }

  return { createDatabase, logins };
}

function packets(type: number, payload: Buffer) {
  const all = [];
  for (let at = 0; at < payload.length; at += PAYLOAD_BYTES) {
    const part = payload.subarray(at, at + PAYLOAD_BYTES);
    const length = part.length + 8;
    all.push(
      Buffer.from([type, +(at + PAYLOAD_BYTES >= payload.length), length >> 8, length, 0, 0, 1, 0]),
      part,
    );
  }
  return Buffer.concat(all);
}

/** Gives a listener for `data` that joins packets into messages. */
function messages(onMessage: (type: number, message: Buffer) => void) {
  let unread = Buffer.alloc(0);
  let parts: Buffer[] = [];
  return (data: Buffer) => {
    unread = Buffer.concat([unread, data]);
    while (unread.length >= 8 && unread.length >= unread.readUInt16BE(2)) {
      const packet = unread.subarray(0, unread.readUInt16BE(2));
      unread = unread.subarray(packet.length);
      parts.push(packet.subarray(8));
      if (packet[1]! & 1) onMessage(packet[0]!, Buffer.concat(parts));
      if (packet[1]! & 1) parts = [];
    }
  };
}

/** The handshake travels inside PRELOGIN packets; everything after it is plain TLS. */
function startTls(socket: Socket, options: TLSSocketOptions) {
  const APPLICATION_DATA = 23;
  const inner = new Duplex({
    read() {},
    write: (record: Buffer, _, next) =>
      void socket.write(record[0] === APPLICATION_DATA ? record : packets(PRELOGIN, record), () => next()),
  });
  const secure = new TLSSocket(inner, { ...options, isServer: true }).on('error', () => {});
  let unwrap = messages((_, record) => inner.push(record));
  socket.removeAllListeners('data').on('data', (data) => unwrap(data));
  return secure.on('secure', () => (unwrap = (data) => void inner.push(data)));
}
