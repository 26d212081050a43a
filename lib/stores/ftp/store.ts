import { once } from 'node:events';
import { posix } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { FTPError } from 'basic-ftp';
import type { Location } from '../../config/model.ts';
import { type AgentError, messageOf, networkError, terminal, transient } from '../../data/errors.ts';
import { unless } from '../calls.ts';
import type { FileSystem } from '../file-system.ts';
import { FolderStore } from '../folder-store.ts';
import { Remote } from '../line.ts';
import { folderUrl, serverUrl } from '../server-folder.ts';
import type { Store, StoredFile, StoreOptions } from '../store.ts';
import { openSession, type Session } from './session.ts';

/** FTP has one reply for a file that is missing and for one that is forbidden. */
const UNAVAILABLE = 550;

const unlessUnavailable = unless(isUnavailable);

export function openFtpStore(location: Location, { timeoutMs }: StoreOptions): Store {
  return new FolderStore(new FtpFolder(location, timeoutMs), location);
}

/** Each call takes an idle login or makes one, so there are never more logins than calls at once. */
class FtpFolder implements FileSystem {
  readonly description: string;
  readonly #location: Location;
  readonly #remote: Remote;
  readonly #idle: Session[] = [];

  constructor(location: Location, timeoutMs?: number) {
    this.description = folderUrl(location);
    this.#location = location;
    this.#remote = new Remote(serverUrl(location), timeoutMs);
  }

  makeFolder(path: string): Promise<void> {
    return this.#call(async ({ client, resolve }) => {
      const make = async (folder: string): Promise<void> => {
        if (folder === '/' || (await unlessUnavailable(client.cd(folder)))) return;
        await make(posix.dirname(folder));
        await client.send(`MKD ${folder}`).catch(async (error: unknown) => {
          // Another upload may have made it first.
          if (!(error instanceof FTPError && (await unlessUnavailable(client.cd(folder))))) throw error;
        });
      };
      await make(resolve(path));
    });
  }

  async write(path: string, content: AsyncIterable<Uint8Array>): Promise<void> {
    await this.#call((session) => {
      const bytes = Readable.from(afterHandshake(session, content), { objectMode: false });
      return session.client.uploadFrom(bytes, session.resolve(path));
    });
  }

  async *read(path: string, start?: number): AsyncGenerator<Uint8Array> {
    const bytes = new PassThrough();
    const transfer = this.#call(({ client, resolve }) => client.downloadTo(bytes, resolve(path), start));
    transfer.catch(() => bytes.destroy());
    try {
      yield* bytes;
    } catch (error) {
      await transfer;
      throw error;
    }
    // Only the server's last reply tells a whole file from one that was cut off.
    await transfer;
  }

  async rename(from: string, to: string): Promise<void> {
    await this.#call(({ client, resolve }) => client.rename(resolve(from), resolve(to)));
  }

  /** Servers on Unix replace the file. Those on Windows refuse. */
  renameOver(from: string, to: string): Promise<boolean> {
    return this.#call(async ({ client, resolve }) => {
      // A refusal of the first step is not about the file in the way, which must then stay.
      await client.send(`RNFR ${resolve(from)}`);
      const isRefusal = (error: unknown): boolean => error instanceof FTPError && error.code >= 500;
      return (await unless(isRefusal)(client.send(`RNTO ${resolve(to)}`))) !== undefined;
    });
  }

  async remove(path: string): Promise<void> {
    try {
      await this.#call(({ client, resolve }) => client.remove(resolve(path)));
    } catch (error) {
      if (!isUnavailable(error) || (await this.stat(path))) throw error;
    }
  }

  stat(path: string): Promise<Omit<StoredFile, 'name'> | undefined> {
    return this.#call(async ({ client, resolve }) => {
      const size = await unlessUnavailable(client.size(resolve(path)));
      const modified = size === undefined ? size : await unlessUnavailable(client.lastMod(resolve(path)));
      return modified && { size: size!, modifiedAt: modified.getTime() };
    });
  }

  names(): Promise<string[] | undefined> {
    return this.#call(async ({ client, resolve }) => {
      // LIST with a path would read wildcards in it, and shows a missing folder as an empty one.
      if (!(await unlessUnavailable(client.cd(resolve('.'))))) return undefined;
      return (await client.list()).filter((entry) => !entry.isDirectory).map((entry) => entry.name);
    });
  }

  explain(error: unknown, doing: string): AgentError {
    const failure = `Cannot ${doing} in ${this.description}: ${messageOf(error).replace(/\.$/, '')}.`;
    if (error instanceof FTPError && error.code >= 500) {
      const step = [UNAVAILABLE, 553].includes(error.code) ? 'rights' : undefined;
      return terminal(failure, { cause: error, step });
    }
    if (/\bTimeout (\(|when)/.test(messageOf(error))) return this.#remote.silence();
    return networkError(error, this.#remote.name) ?? transient(failure, { cause: error });
  }

  async close(): Promise<void> {
    this.#remote.close();
  }

  async #call<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const session = this.#takeIdle() ?? (await openSession(this.#location, this.#remote));
    try {
      const result = await work(session);
      this.#idle.push(session);
      return result;
    } catch (error) {
      // After a broken transfer a reply may still be on its way, and would be taken for the next command's.
      session.line.cut(error);
      throw session.line.signal.reason;
    }
  }

  #takeIdle(): Session | undefined {
    for (let session; (session = this.#idle.pop()); session.line.cut()) {
      if (!session.client.closed) return session;
    }
    return undefined;
  }
}

/** The client would end an empty upload in the middle of the TLS handshake, which servers take for a fault. */
async function* afterHandshake(
  { client, line }: Session,
  content: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const socket = client.ftp.dataSocket;
  if (socket instanceof TLSSocket && !socket.authorized) await line.wait(once(socket, 'secureConnect'));
  yield* content;
}

function isUnavailable(error: unknown): boolean {
  return error instanceof FTPError && error.code === UNAVAILABLE;
}
