import type { AgentError } from '../data/errors.ts';
import type { StoredFile } from './store.ts';

/** What a disk, an SFTP server and an FTP server have in common. Paths start at the store's folder. */
export interface FileSystem {
  readonly description: string;

  /** With its parents. `.` is the store's own folder. */
  makeFolder(path: string): Promise<void>;
  write(path: string, content: AsyncIterable<Uint8Array>): Promise<void>;
  read(path: string, start?: number): AsyncIterable<Uint8Array>;
  rename(from: string, to: string): Promise<void>;
  /** Renames over an existing file in one step. Gives false, with nothing changed, if the server cannot. */
  renameOver(from: string, to: string): Promise<boolean>;
  /** Removing what does not exist is harmless. */
  remove(path: string): Promise<void>;

  /** Undefined if there is no such file. */
  stat(path: string): Promise<Omit<StoredFile, 'name'> | undefined>;
  /** What the folder holds apart from folders. Undefined if the folder is missing. */
  names(): Promise<string[] | undefined>;
  hasOurClock?(): Promise<boolean>;
  openForWriting?(paths: string[]): Promise<string[]>;

  /** Sorts an error of the calls above. `doing` is a phrase such as `write orders.csv`. */
  explain(error: unknown, doing: string): AgentError;
  close(): Promise<void>;
}
