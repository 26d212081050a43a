import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { Readable } from 'node:stream';
import type { Location } from '../config/model.ts';
import { AgentError, isTransient, terminal } from '../data/errors.ts';
import type { FileSystem } from './file-system.ts';
import { confirmSize, MeteredContent } from './metered.ts';
import { checkedName, isSafeName } from './names.ts';
import { publishInTurn } from './publishing.ts';
import { NameTaken, type StagedFile, type Store, type StoredFile } from './store.ts';

const STAGED = /^[._](.+)\.[0-9a-f]{8}\.part$/;

/** Stages a file under a hidden name at the top of the folder, and publishes it by renaming. */
export class FolderStore implements Store {
  readonly description: string;
  readonly #files: FileSystem;
  readonly #location: Location;
  /** What starts the name of a hidden file. */
  readonly #hiding: string;
  #listsHidden: boolean | undefined;

  constructor(files: FileSystem, location: Location) {
    this.#files = files;
    this.#location = location;
    this.#hiding = location.dotFiles === false ? '_' : '.';
    this.description = files.description;
  }

  async stage(name: string, content: AsyncIterable<Uint8Array>): Promise<StagedFile> {
    // The handle keeps a stale process from writing into the file of the run that replaced it.
    const handle = randomBytes(4).toString('hex');
    const path = stagedPath({ name, handle }, this.#hiding);
    const metered = new MeteredContent(content);
    try {
      await this.#files.makeFolder('.');
      await this.#files.write(path, metered);
      const file = { name, size: metered.size, handle };
      confirmSize(file, (await this.#files.stat(path))?.size ?? 0, this.description);
      return file;
    } catch (error) {
      throw metered.blame(await this.#blameDot(this.#explain(error, `write ${name}`), { name, handle }));
    }
  }

  publish(file: StagedFile): Promise<'published' | 'gone'> {
    return this.#publishing(file, async (path, present) => {
      if (path === undefined) return present?.size === file.size ? 'published' : 'gone';
      if (present) throw new NameTaken(file.name, this.description);
      await this.#files.rename(path, file.name);
      return 'published';
    });
  }

  replace(file: StagedFile): Promise<'published' | 'gone'> {
    return this.#publishing(file, async (path, present) => {
      if (path === undefined) return 'gone';
      if (present && (await this.#files.renameOver(path, file.name))) return 'published';
      if (present) await this.#files.remove(file.name);
      await this.#files.rename(path, file.name);
      return 'published';
    });
  }

  /** Gives `rename` the staged file's path, unless it is gone, and the file that has its name now. */
  #publishing<T>(file: StagedFile, rename: (path?: string, present?: StoredFile) => Promise<T>): Promise<T> {
    return publishInTurn(this.description, file.name, () =>
      this.#doing(`publish ${file.name}`, async () => {
        const path = await this.#findStaged(file);
        if (path && file.name.includes('/')) await this.#files.makeFolder(posix.dirname(file.name));
        return rename(path, await this.stat(file.name));
      }),
    );
  }

  /** `dot.files` may have changed since the file was staged. */
  async #findStaged(file: StagedFile): Promise<string | undefined> {
    for (const hiding of [this.#hiding, this.#hiding === '.' ? '_' : '.']) {
      const path = stagedPath({ ...file, name: file.stagedAs ?? file.name }, hiding);
      const staged = await this.#files.stat(path);
      if (!staged) continue;
      confirmSize(file, staged.size, this.description);
      return path;
    }
    return undefined;
  }

  async hide(file: string, name: string): Promise<boolean> {
    const hidden = checkedName(this.#hiding + name);
    if (this.#listsHidden === false) return false;
    try {
      await this.#doing(`rename ${file}`, () => this.#files.rename(checkedName(file), hidden));
    } catch (error) {
      if (isTransient(error)) throw error;
      return false;
    }
    return this.#doing(`rename ${file}`, async () => {
      // Some servers take such a name and then leave it out of their listings, so that no run would find it again.
      this.#listsHidden ??= (await this.#files.names())?.includes(hidden) === true;
      if (!this.#listsHidden) await this.#files.rename(hidden, file);
      return this.#listsHidden;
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

  async openForWriting(names: string[]): Promise<string[]> {
    return (await this.#files.openForWriting?.(names)) ?? [];
  }

  async *read(name: string, start?: number): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#files.read(checkedName(name), start);
    } catch (error) {
      throw this.#explain(error, `read ${name}`);
    }
  }

  remove(name: string): Promise<void> {
    return this.#doing(`remove ${name}`, () => this.#files.remove(checkedName(name)));
  }

  async check(): Promise<void> {
    const probe = await this.stage('connection-check', Readable.from([Buffer.from('check')]));
    await this.remove(stagedPath(probe, this.#hiding));
  }

  close(): Promise<void> {
    return this.#files.close();
  }

  /** A server that forbids dot files answers as if a right were missing. Only a try without the dot tells. */
  async #blameDot(refusal: AgentError, file: Omit<StagedFile, 'size'>): Promise<AgentError> {
    if (refusal.step !== 'rights' || this.#hiding !== '.') return refusal;
    const probe = stagedPath(file, '_');
    try {
      await this.#files.write(probe, Readable.from([]));
    } catch {
      return refusal;
    }
    await this.#files.remove(probe).catch(() => {});
    return terminal(
      `${this.description} forbids names that start with a dot, and ${file.name} is first written as ` +
        `${stagedPath(file, '.')}. Set ${this.#location.prefix}.dot.files=false.`,
      { cause: refusal, step: 'rights' },
    );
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

function stagedPath({ name, handle }: Omit<StagedFile, 'size'>, hiding: string): string {
  return checkedName(`${hiding}${flatten(checkedName(name))}.${handle}.part`);
}

function flatten(name: string): string {
  return name.replaceAll('%', '%25').replaceAll('/', '%2F');
}
