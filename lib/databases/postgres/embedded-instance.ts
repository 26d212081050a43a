import { mkdir, readdir, realpath } from 'node:fs/promises';
import type { PGlite } from '@electric-sql/pglite';
import { AgentError, messageOf, terminal } from '../../data/errors.ts';
import { quoteText } from './dialect.ts';
import { startDurably } from './embedded-durability.ts';
import { lockFolder } from './folder-lock.ts';

type Settings = { name: string; setting: string }[];

const instances = new Map<string, EmbeddedInstance>();

/** The one PGlite of a folder. It runs while it has users, who take turns at its only session. */
export class EmbeddedInstance {
  readonly folder: string;
  #running: { database: PGlite; defaults: Settings; unlock: () => Promise<void> } | undefined;
  /** Each user's own settings, which are put back when its turn comes. */
  readonly #users = new Map<object, Settings | undefined>();
  #lastUser: object | undefined;
  #lastTurn: Promise<void> = Promise.resolve();

  static async join(folder: string, user: object): Promise<EmbeddedInstance> {
    const path = await mkdir(folder, { recursive: true, mode: 0o700 })
      .then(() => realpath(folder))
      .catch((error: unknown) => Promise.reject(cannotOpen(folder, error)));
    const instance = instances.get(path) ?? new EmbeddedInstance(path);
    instances.set(path, instance);
    instance.#users.set(user, undefined);
    return instance;
  }

  private constructor(folder: string) {
    this.folder = folder;
  }

  /** Resolves, when all earlier turns have ended, with the function that ends this one. */
  waitForTurn(): Promise<() => void> {
    const earlier = this.#lastTurn;
    let end!: () => void;
    this.#lastTurn = new Promise((resolve) => (end = resolve));
    return earlier.then(() => end);
  }

  /** Call it during the user's turn. */
  async databaseFor(user: object): Promise<PGlite> {
    this.#running ??= await start(this.folder);
    const { database, defaults } = this.#running;
    if (this.#lastUser === user) return database;
    if (this.#lastUser && this.#users.has(this.#lastUser)) {
      this.#users.set(this.#lastUser, await settingsOf(database));
    }
    const restore = (this.#users.get(user) ?? defaults).map(
      ({ name, setting }) => `SELECT set_config(${quoteText(name)}, ${quoteText(setting)}, false);`,
    );
    await database.exec(`RESET ALL; ${restore.join('')}`);
    this.#lastUser = user;
    return database;
  }

  async leave(user: object): Promise<void> {
    this.#users.delete(user);
    if (this.#users.size > 0) return;
    const endTurn = await this.waitForTurn();
    const running = this.#running;
    try {
      if (this.#users.size > 0 || running === undefined) return;
      this.#running = undefined;
      await running.database.close().finally(running.unlock);
    } finally {
      endTurn();
    }
  }
}

async function start(folder: string) {
  const unlock = await lockFolder(folder).catch((error: unknown) =>
    Promise.reject(cannotOpen(folder, error)),
  );
  try {
    const names = await readdir(folder);
    const isNew = !names.includes('PG_VERSION');
    if (isNew && names.some((name) => !/^\.|\.lock$/.test(name))) {
      throw terminal(`${folder} holds files, but no embedded database. Name an empty or new folder.`);
    }
    const database = await startDurably(folder, isNew);
    return { database, defaults: await settingsOf(database), unlock };
  } catch (error) {
    await unlock();
    throw cannotOpen(folder, error);
  }
}

async function settingsOf(database: PGlite): Promise<Settings> {
  const changed = `SELECT name, setting FROM pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%'`;
  return (await database.query<Settings[number]>(changed)).rows;
}

function cannotOpen(folder: string, error: unknown): AgentError {
  if (error instanceof AgentError) return error;
  return terminal(`Cannot open the embedded database in ${folder}: ${messageOf(error)}.`, { cause: error });
}
