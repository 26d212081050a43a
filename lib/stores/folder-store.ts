import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { Readable } from 'node:stream';
import { AgentError, terminal } from '../data/errors.ts';
import type { FileSystem } from './file-system.ts';
import { confirmSize, MeteredContent } from './metered.ts';
import { checkedName, isSafeName } from './names.ts';
import { publishInTurn } from './publishing.ts';
import { NameTaken, type StagedFile, type Store, type StoredFile } from './store.ts';

const STAGED = /^\.(.+)\.[0-9a-f]{8}\.part$/;

/** Stages a file under a hidden name at the top of the folder, and publishes it by renaming. */
export class FolderStore implements Store {
  readonly description: string;
  readonly #files: FileSystem;

  constructor(files: FileSystem) {
    this.#files = files;
    this.description = files.description;
  }

  async stage(name: string, content: AsyncIterable<Uint8Array>): Promise<StagedFile> {
    // The handle keeps a stale process from writing into the file of the run that replaced it.
    const handle = randomBytes(4).toString('hex');
    const path = stagedPath({ name, handle });
    const metered = new MeteredContent(content);
    try {
      await this.#files.makeFolder('.');
      await this.#files.write(path, metered);
      const file = { name, size: metered.size, handle };
      confirmSize(file, (await this.#files.stat(path))?.size ?? 0, this.description);
      return file;
    } catch (error) {
      throw metered.blame(this.#explain(error, `write ${name}`));
    }
  }

  publish(file: StagedFile): Promise<'published' | 'gone'> {
    return publishInTurn(this.description, file.name, () => this.#publish(file));
  }

  #publish(file: StagedFile): Promise<'published' | 'gone'> {
    return this.#doing(`publish ${file.name}`, async () => {
      const path = stagedPath(file);
      const staged = await this.#files.stat(path);
      const present = await this.#files.stat(file.name);
      if (!staged) return present?.size === file.size ? 'published' : 'gone';
      if (present) throw new NameTaken(file.name, this.description);
      confirmSize(file, staged.size, this.description);
      if (file.name.includes('/')) await this.#files.makeFolder(posix.dirname(file.name));
      await this.#files.rename(path, file.name);
      return 'published';
    });
  }

  discard(namePrefix: string): Promise<void> {
    return this.#doing('remove unfinished files', async () => {
      for (const name of (await this.#files.names()) ?? []) {
        const matches = isSafeName(name) && STAGED.exec(name)?.[1]!.startsWith(flatten(namePrefix));
        if (matches) await this.#files.remove(name);
      }
    });
  }

  list(matches: (name: string) => boolean): Promise<StoredFile[]> {
    return this.#doing('list the files', async () => {
      const names = await this.#files.names();
      if (!names) throw terminal(`The folder ${this.description} does not exist. Check the url.`);
      const files: StoredFile[] = [];
      for (const name of names) {
        if (!isSafeName(name) || name.includes('/') || STAGED.test(name) || !matches(name)) continue;
        const file = await this.stat(name);
        if (file) files.push(file);
      }
      return files;
    });
  }

  stat(name: string): Promise<StoredFile | undefined> {
    return this.#doing(`look at ${name}`, async () => {
      const facts = await this.#files.stat(checkedName(name));
      return facts && { name, ...facts };
    });
  }

  async hasOurClock(): Promise<boolean> {
    return (await this.#files.hasOurClock?.()) ?? false;
  }

  async *read(name: string): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#files.read(checkedName(name));
    } catch (error) {
      throw this.#explain(error, `read ${name}`);
    }
  }

  remove(name: string): Promise<void> {
    return this.#doing(`remove ${name}`, () => this.#files.remove(checkedName(name)));
  }

  async check(): Promise<void> {
    const probe = await this.stage('connection-check', Readable.from([Buffer.from('check')]));
    await this.remove(stagedPath(probe));
  }

  close(): Promise<void> {
    return this.#files.close();
  }

  async #doing<T>(doing: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.#explain(error, doing);
    }
  }

  #explain(error: unknown, doing: string): AgentError {
    return error instanceof AgentError ? error : this.#files.explain(error, doing);
  }
}

function stagedPath({ name, handle }: Omit<StagedFile, 'size'>): string {
  return checkedName(`.${flatten(checkedName(name))}.${handle}.part`);
}

function flatten(name: string): string {
  return name.replaceAll('%', '%25').replaceAll('/', '%2F');
}
