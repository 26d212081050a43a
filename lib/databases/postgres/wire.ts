import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { RowBatch } from '../../data/batch.ts';
import { CopyFrames, copyDataHeader } from './copy-frames.ts';
import type { Transcoder } from './encoding.ts';
import type { ServerOptions } from './options.ts';
import { openSocket, type Encryption } from './socket.ts';

type Callback = (error?: Error | null) => void;

/** The stream that `pg` talks through: a connected socket, with the rows of COPY going past the driver. */
export class Wire extends Duplex {
  socket!: Socket;
  /** Goes up whenever bytes move. */
  activity = 0;
  onBatch: ((batch: RowBatch) => void) | undefined;
  transcoder: Transcoder | undefined;
  readonly #frames = new CopyFrames((batch) => this.onBatch?.(batch));

  static async open(options: ServerOptions, encryption: Encryption, signal: AbortSignal): Promise<Wire> {
    const wire = new Wire();
    wire.socket = await openSocket(options, encryption, signal, {
      space: () => wire.#frames.space(),
      filled: (count) => wire.#pass(wire.#frames.filled(count)),
    });
    wire.socket.on('data', (chunk: Buffer) => wire.#pass(wire.#frames.push(chunk)));
    wire.socket.on('error', (error) => wire.destroy(error));
    wire.socket.on('close', () => wire.destroy());
    wire.socket.resume();
    return wire;
  }

  get encrypted(): boolean {
    return 'encrypted' in this.socket;
  }

  #pass(others: Buffer[]): void {
    this.activity++;
    if (others.length === 0) return;
    let bytes: Buffer = Buffer.concat(others);
    try {
      if (this.transcoder) bytes = this.transcoder.decodeMessages(bytes);
    } catch (error) {
      return void this.destroy(error as Error);
    }
    this.push(bytes);
  }

  flushRows(): void {
    this.#frames.flush();
  }

  /** Resolves when the system has taken the bytes, or the connection has failed. */
  sendRows(bytes: Buffer): Promise<void> {
    return new Promise((resolve) => {
      this.socket.cork();
      this.socket.write(copyDataHeader(bytes.length));
      this.socket.write(bytes, () => resolve());
      this.socket.uncork();
    });
  }

  /** `pg` calls this and `setNoDelay` on any stream that it is given. */
  connect(): void {
    process.nextTick(() => this.emit('connect'));
  }

  setNoDelay(): void {}

  override _read(): void {}

  /** Reports success at once, so that nothing queues here to be overtaken by `sendRows`. */
  override _write(chunk: Buffer, _encoding: string, done: Callback): void {
    this.socket.write(chunk);
    done();
  }

  override _final(done: Callback): void {
    this.socket.end();
    done();
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.socket.destroy();
    done(error);
  }
}
