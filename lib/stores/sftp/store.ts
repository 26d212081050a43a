import { posix } from 'node:path';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import type SftpClient from 'ssh2-sftp-client';
import type { Location } from '../../config/model.ts';
import { type AgentError, messageOf, terminal, transient } from '../../data/errors.ts';
import { unless } from '../calls.ts';
import type { FileSystem } from '../file-system.ts';
import { FolderStore } from '../folder-store.ts';
import { Remote } from '../line.ts';
import { folderUrl, serverPath, serverUrl } from '../server-folder.ts';
import type { Store, StoredFile, StoreMemory, StoreOptions } from '../store.ts';
import { openSession, type Session } from './session.ts';
import { download, upload } from './transfer.ts';

const NO_SUCH_FILE = 2;
const PERMISSION_DENIED = 3;
const UNSUPPORTED = 8;

const unlessMissing = unless((error) => statusOf(error) === NO_SUCH_FILE);

export function openSftpStore(location: Location, options: StoreOptions): Store {
  return new FolderStore(new SftpFolder(location, options), location);
}

/** All transfers share one connection, which is made again once it is lost. */
class SftpFolder implements FileSystem {
  readonly description: string;
  readonly #location: Location;
  readonly #memory: StoreMemory | undefined;
  readonly #remote: Remote;
  /** The client keeps one set of error flags for all its calls. */
  readonly #inTurn = pLimit(1);
  #session: Promise<Session> | undefined;

  constructor(location: Location, { memory, timeoutMs }: StoreOptions) {
    this.description = folderUrl(location);
    this.#location = location;
    this.#memory = memory;
    this.#remote = new Remote(serverUrl(location), timeoutMs);
  }

  async makeFolder(path: string): Promise<void> {
    const { line, channel } = await this.#connect();
    const exists = async (folder: string): Promise<boolean> =>
      Boolean(await unlessMissing(line.wait(promisify(channel.stat.bind(channel))(folder))));
    const make = async (folder: string): Promise<void> => {
      if (folder === posix.dirname(folder) || (await exists(folder))) return;
      await make(posix.dirname(folder));
      const made = new Promise<Error | null | undefined>((resolve) => channel.mkdir(folder, resolve));
      const error = await line.wait(made);
      // Another upload may have made it first.
      if (error && !(await exists(folder))) throw error;
    };
    await make(this.#path(path));
  }

  async write(path: string, content: AsyncIterable<Uint8Array>): Promise<void> {
    await upload(await this.#connect(), this.#path(path), content);
  }

  async *read(path: string, start?: number): AsyncGenerator<Uint8Array> {
    yield* download(await this.#connect(), this.#path(path), start);
  }

  async rename(from: string, to: string): Promise<void> {
    await this.#call((client) => client.rename(this.#path(from), this.#path(to)));
  }

  /** The protocol's own rename refuses a name that is taken. OpenSSH's extension, which most servers have, does not. */
  async renameOver(from: string, to: string): Promise<boolean> {
    const { line, channel } = await this.#connect();
    const rename = promisify(channel.ext_openssh_rename.bind(channel));
    return line.wait(rename(this.#path(from), this.#path(to))).then(
      () => true,
      (error: unknown) => {
        if (statusOf(error) === UNSUPPORTED || /does not support/.test(messageOf(error))) return false;
        throw error;
      },
    );
  }

  async remove(path: string): Promise<void> {
    await this.#call((client) => client.delete(this.#path(path), true));
  }

  async stat(path: string): Promise<Omit<StoredFile, 'name'> | undefined> {
    // The client's own `stat` takes any failure for a missing file.
    const { line, channel } = await this.#connect();
    const facts = await unlessMissing(line.wait(promisify(channel.stat.bind(channel))(this.#path(path))));
    return facts && !facts.isDirectory() ? { size: facts.size, modifiedAt: facts.mtime * 1000 } : undefined;
  }

  async names(): Promise<string[] | undefined> {
    const entries = await unlessMissing(this.#call((client) => client.list(this.#path('.'))));
    return entries?.filter((entry) => entry.type !== 'd').map((entry) => entry.name);
  }

  explain(error: unknown, doing: string): AgentError {
    const failure = `Cannot ${doing} in ${this.description}: ${messageOf(error)}.`;
    if (statusOf(error) === PERMISSION_DENIED) {
      return terminal(`${failure} Give ${this.#location.user} rights there.`, {
        cause: error,
        step: 'rights',
      });
    }
    // A numbered status is the server's answer. Anything else is a connection that broke.
    return (statusOf(error) === undefined ? transient : terminal)(failure, { cause: error });
  }

  async close(): Promise<void> {
    this.#remote.close();
  }

  async #call<T>(work: (client: SftpClient) => Promise<T>): Promise<T> {
    const { line, client } = await this.#connect();
    return this.#inTurn(() => line.wait(work(client)));
  }

  #connect(): Promise<Session> {
    const forget = (): void => (this.#session = undefined);
    if (!this.#session) {
      this.#session = openSession(this.#location, this.#remote, this.#memory);
      this.#session.then(({ line }) => (line.signal.aborted ? forget() : line.onCut(forget)), forget);
    }
    return this.#session;
  }

  #path(path: string): string {
    return posix.join(serverPath(this.#location), path);
  }
}

function statusOf(error: unknown): number | undefined {
  const { code } = error as { code?: unknown };
  return typeof code === 'number' ? code : undefined;
}
