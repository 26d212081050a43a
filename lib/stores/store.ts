import type { ApiSource } from '../config/model.ts';
import { AgentError } from '../data/errors.ts';

/**
 * A folder on some transport. A file gets there in two steps, so that it is never seen half-written and
 * a crash between them can be mended. Every failure is an `AgentError`, and every wait has a time-out.
 * A name may hold sub-folders, parted by `/`; one that would leave the folder is refused.
 */
export interface Store {
  /** The folder as users know it, with no secret in it. */
  readonly description: string;

  /**
   * Writes a file durably where no reader's pattern matches, and confirms its size. Creates the folder.
   * Calls may overlap. An error that `content` throws comes back as it is.
   */
  stage(name: string, content: AsyncIterable<Uint8Array>): Promise<StagedFile>;

  /**
   * Gives a staged file its name, in one step, also from another process. Doing it twice is harmless, and
   * it never replaces a file. `gone` means that the file is neither staged nor in the folder: someone has
   * consumed it since, or removed what was staged. Throws `NameTaken` if another file has the name.
   */
  publish(file: StagedFile): Promise<'published' | 'gone'>;

  /**
   * As `publish`, but it takes the place of a file of that name: in one step, unless the server cannot. A web service
   * has no files to replace.
   */
  replace(file: StagedFile): Promise<'published' | 'gone'>;

  /** Removes every staged file, whole or not, whose name starts so. */
  discard(namePrefix: string): Promise<void>;

  /**
   * The files directly in the folder, in no order, without staged ones. A missing folder is an error. `prefix` is a hint
   * that every wanted name starts so.
   */
  list(matches: (name: string) => boolean, prefix?: string): Promise<StoredFile[]>;

  stat(name: string): Promise<StoredFile | undefined>;

  /** Whether the files' times are sure to come from this machine's clock. */
  hasOurClock?(): Promise<boolean>;

  /** Those of these files that a process has open for writing, as far as this machine can see. */
  openForWriting?(names: string[]): Promise<string[]>;

  /**
   * Renames a file to `name` behind the prefix of hidden files, and gives false if the server refuses that. Only a store
   * in which a file can be seen half-written has it.
   */
  hide?(file: string, name: string): Promise<boolean>;

  /** `start` is the first byte to give. Only a store that has `hide` takes it. */
  read(name: string, start?: number): AsyncIterable<Uint8Array>;

  /** Removing what does not exist is harmless. */
  remove(name: string): Promise<void>;

  /**
   * Only a web service has this, and it has no files to list, read or remove. Asks for every page and gives
   * them as one file. `fill` gets the text between each pair of braces in the URL, and gives a token's value.
   */
  request?(api: ApiSource, fill: Fill): Promise<Answer>;

  /** Proves that files can be written here, and leaves nothing behind. */
  check(): Promise<void>;

  /** Safe at any time, also twice: it interrupts transfers. It never fails. */
  close(): Promise<void>;
}

/** Small and plain, because it is kept in the state. */
export interface StagedFile {
  name: string;
  size: number;
  /** Whatever else the store needs to find the file again. */
  handle?: string;
  /** The name that `stage` was given, if `name` has been changed since. Only a store that has `hide` allows that. */
  stagedAs?: string;
}

export interface StoredFile {
  name: string;
  size: number;
  /** Epoch milliseconds on the store's clock, as exact as the transport tells it. */
  modifiedAt: number;
  /** Changes with the content, where the transport has such a mark. */
  version?: string;
  /** When a disk last saw any change to it. Unlike `modifiedAt`, no program can set this back. */
  changedAt?: number;
}

/** Undefined for a text that is no token. Null for a token with no value yet: its parameter is left out. */
export type Fill = (token: string) => string | null | undefined;

export interface Answer {
  /** Its extension tells the format, if the service did. */
  name: string;
  bytes: AsyncIterable<Uint8Array>;
}

export interface StoreOptions {
  /** Without it, an unknown SFTP host key is accepted each time, and nothing can be staged for HTTP. */
  memory?: StoreMemory;
  /** How long a server may stay silent. Default: a minute. */
  timeoutMs?: number;
}

/** A corner of the agent's state, for what a store must still know in the next run. */
export interface StoreMemory {
  read<T>(key: string[]): Promise<T | undefined>;
  list<T>(prefix: string[]): Promise<T[]>;
  write(key: string[], value: object): Promise<void>;
  remove(key: string[]): Promise<void>;

  /** A blob's name has only letters, digits and `-`. */
  readBlob(name: string): AsyncIterable<Uint8Array>;
  writeBlob(name: string, content: AsyncIterable<Uint8Array>): Promise<void>;
  removeBlob(name: string): Promise<void>;
}

export class NameTaken extends AgentError {
  constructor(name: string, folder: string) {
    super('terminal', `${folder} already has another file named ${name}. Move that file away and run again.`);
  }
}
