import { promisify } from 'node:util';
import { enqueue } from '../calls.ts';
import { inPieces } from '../pieces.ts';
import type { Session } from './session.ts';

// The client's streams await each packet's answer, which on a distant server gives under 1 MB a second.

/** The largest that every server takes. */
const PACKET_BYTES = 32 * 1024;
const PACKETS_IN_FLIGHT = 64;

export async function upload(
  session: Session,
  path: string,
  content: AsyncIterable<Uint8Array>,
): Promise<void> {
  const { line, channel } = session;
  const write = promisify(channel.write.bind(channel));
  const handle = await open(session, path, 'w');
  try {
    const inFlight: Promise<void>[] = [];
    let position = 0;
    for await (const packet of inPieces(content, () => PACKET_BYTES)) {
      if (inFlight.length === PACKETS_IN_FLIGHT) await line.wait(inFlight.shift()!);
      enqueue(inFlight, write(handle, packet, 0, packet.length, position));
      position += packet.length;
    }
    for (const answer of inFlight) await line.wait(answer);
    // An extension of OpenSSH. Without it, closing is all that can be done.
    await line.wait(
      promisify(channel.ext_openssh_fsync.bind(channel))(handle).catch(() => {}),
      5,
    );
  } catch (error) {
    channel.close(handle, () => {});
    throw error;
  }
  await line.wait(promisify(channel.close.bind(channel))(handle));
}

export async function* download(session: Session, path: string, start = 0): AsyncGenerator<Uint8Array> {
  const { line, channel } = session;
  const handle = await open(session, path, 'r');
  const read = (position: number): Promise<Buffer> =>
    new Promise((resolve, reject) => {
      const packet = Buffer.allocUnsafe(PACKET_BYTES);
      channel.read(handle, packet, 0, packet.length, position, (error, length) =>
        error ? reject(error) : resolve(packet.subarray(0, length)),
      );
    });
  try {
    let inFlight: Promise<Buffer>[] = [];
    for (let position = start, window = 1; ; window = Math.min(window + 1, PACKETS_IN_FLIGHT)) {
      while (inFlight.length < window) enqueue(inFlight, read(position + inFlight.length * PACKET_BYTES));
      const packet = await line.wait(inFlight.shift()!);
      if (packet.length === 0) return;
      position += packet.length;
      // A server may send less than was asked for, and then the requests ahead are at the wrong offsets.
      if (packet.length < PACKET_BYTES) [inFlight, window] = [[], 0];
      yield packet;
    }
  } finally {
    channel.close(handle, () => {});
  }
}

function open({ line, channel }: Session, path: string, mode: 'r' | 'w'): Promise<Buffer> {
  return line.wait(
    new Promise((resolve, reject) =>
      channel.open(path, mode, (error, handle) => (error ? reject(error) : resolve(handle))),
    ),
  );
}
