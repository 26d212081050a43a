import { randomUUID } from 'node:crypto';
import { open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, terminal } from '../../data/errors.ts';
import type { Bytes } from '../format.ts';

/** Packed bytes take long to use up. In larger chunks they would outlive the quick collections of garbage, and pile up. */
const CHUNK_BYTES = 32 * 1024;

/** A temporary file, for formats that are not read from start to end. It has no name, so no crash leaves it behind. */
export class Spool {
  readonly handle: FileHandle;
  size = 0;

  private constructor(handle: FileHandle) {
    this.handle = handle;
  }

  static async of(bytes: Bytes): Promise<Spool> {
    const path = join(tmpdir(), `integration-agent-${randomUUID()}`);
    const spool = new Spool(await open(path, 'wx+', 0o600).catch(refuse));
    try {
      await rm(path);
      for await (const chunk of bytes) {
        await spool.handle.writeFile(chunk).catch(refuse);
        spool.size += chunk.length;
      }
      return spool;
    } catch (error) {
      await spool.close();
      throw error;
    }
  }

  /** Short only at the end of the file. */
  async read(start: number, end: number): Promise<Buffer<ArrayBuffer>> {
    const buffer = Buffer.allocUnsafeSlow(Math.max(0, Math.min(end, this.size) - start));
    const { bytesRead } = await this.handle.read(buffer, 0, buffer.length, start);
    return buffer.subarray(0, bytesRead);
  }

  async *stream(start = 0, end = this.size): Bytes {
    const last = Math.min(end, this.size);
    for (let at = start; at < last; at += CHUNK_BYTES)
      yield await this.read(at, Math.min(at + CHUNK_BYTES, last));
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

function refuse(cause: unknown): never {
  throw terminal(
    `Cannot copy the file to ${tmpdir()}: ${messageOf(cause)}. Free some space there, or set TMPDIR.`,
    { cause },
  );
}
