import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { SOURCE, type Bed } from './bed.ts';
import { expectSame, type Finished } from './measure.ts';
import { PASSWORD, serverAccount, USER } from './postgres.ts';
import { listen } from './proxy.ts';

/** As for PostgreSQL, the disk stays out of the figures. Debian's server has no TLS unless it is set up. */
const SETTINGS = [
  '--innodb-buffer-pool-size=1G',
  '--innodb-log-file-size=512M',
  '--innodb-doublewrite=0',
  '--debug-no-sync',
];

/** The columns that the agent creates for `orders`. */
const ORDERS_TABLE = `create table orders (
  id bigint not null primary key, customer_id int not null, status varchar(12) not null, amount decimal(12,2),
  discount double, is_gift tinyint(1), order_date date, created_at datetime(6), updated_at datetime(6) not null,
  ref char(36), city longtext, note longtext) default charset utf8mb4 collate utf8mb4_nopad_bin`;

const FOR_MARIADB = `select id, customer_id, status, amount, discount, is_gift::int, order_date, created_at,
  updated_at::timestamp, ref, city, note from orders`;

/** A private server for one workload. */
export class MariaDb {
  readonly #bed: Bed;
  readonly #port: number;

  static async start(bed: Bed): Promise<MariaDb> {
    const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
    if (!env.PATH.split(delimiter).some((folder) => existsSync(join(folder, 'mariadbd')))) {
      throw new Error('This workload needs MariaDB: apt-get install mariadb-server');
    }
    const cwd = mkdtempSync(join(tmpdir(), 'agent-bench-mariadb-'));
    const account = serverAccount();
    if (account) chownSync(cwd, account.uid, account.gid);
    const { port, close } = await listen(() => {});
    await close();
    const place = ['--no-defaults', `--datadir=${cwd}/data`, '--skip-name-resolve', ...SETTINGS];
    const options = { ...account, cwd, env, stdio: 'ignore' } as const;
    execFileSync(
      'mariadb-install-db',
      [...place, '--auth-root-authentication-method=normal', '--skip-test-db'],
      options,
    );
    const server = spawn(
      'mariadbd',
      [...place, `--socket=${cwd}/socket`, '--bind-address=127.0.0.1', `--port=${port}`],
      options,
    );
    const ended = once(server, 'exit');
    const stop = () => {
      server.kill('SIGKILL');
      rmSync(cwd, { recursive: true, force: true, maxRetries: 5 });
    };
    process.on('exit', stop);
    bed.afterwards(() => (stop(), ended));

    const mariaDb = new MariaDb(bed, port);
    await bed.shell(`
      for try in $(seq 300); do ${mariaDb.#client} -e 'do 0' && break; sleep 0.1; done
      ${mariaDb.#client} -e "grant all on *.* to ${USER} identified by '${PASSWORD}'"`);
    return mariaDb;
  }

  private constructor(bed: Bed, port: number) {
    this.#bed = bed;
    this.#port = port;
  }

  get #client(): string {
    return `mariadb --no-defaults -h 127.0.0.1 -P ${this.#port} -u root --default-character-set=utf8mb4 --skip-column-names`;
  }

  connection(prefix: string, database: string): string {
    return `
      ${prefix}.url=jdbc:mariadb://127.0.0.1:${this.#port}/${database}
      ${prefix}.userid=${USER}
      ${prefix}.password=${PASSWORD}`;
  }

  async newDatabase(name: string): Promise<void> {
    await this.#bed.shell(`${this.#client} -e 'drop database if exists ${name}; create database ${name}'`);
  }

  /** Times the plain way of filling a new `orders`, with its key and index, from PostgreSQL's. */
  async loadOrders(database: string): Promise<Finished> {
    await this.newDatabase(database);
    return this.#bed.shell(`
      psql ${SOURCE} -c 'copy (${FOR_MARIADB}) to stdout' |
        ${this.#client} --local-infile ${database} -e "${ORDERS_TABLE};
          load data local infile '/dev/stdin' into table orders character set utf8mb4;
          create index by_update on orders (updated_at)"`);
  }

  /** A pipeline that copies `orders` into an existing table of PostgreSQL. The client writes NULL as that word. */
  copyOut(database: string, to: string): string {
    return `${this.#client} --quick --batch ${database} -e 'select * from orders' |
      psql ${to} -c "copy orders from stdin (null 'NULL')"`;
  }

  /** Reads `orders` back without the agent, and compares it with the source's. */
  async verify(database: string): Promise<void> {
    await this.#bed.newDatabaseWithTable('read_back');
    await this.#bed.shell(this.copyOut(database, 'read_back'));
    await this.#bed.expectSameOrders('read_back');
    const { stdout } = await this.#bed.shell(
      `${this.#client} ${database} -e 'show index from orders' | cut -f 5`,
    );
    expectSame('Indexed columns', stdout, 'id\nupdated_at\n');
  }
}
