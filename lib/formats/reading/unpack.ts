import { Readable, pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { FormatSettings } from '../../config/model.ts';
import { codeOf, messageOf } from '../../data/errors.ts';
import type { Bytes } from '../format.ts';
import { badParameter, newSetting, textParameter } from '../parameters.ts';
import { LIMITS } from './limits.ts';
import { BadFile, isNamedAsOurs } from './table.ts';

export function isGzip(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

export function isZip(head: Buffer): boolean {
  return ['PK\x03\x04', 'PK\x05\x06'].includes(head.toString('latin1', 0, 4));
}

/** Throws if so few bytes may not unpack to so many. */
export function checkRatio(name: string, packed: number, unpacked: number, settings: FormatSettings): void {
  const text = textParameter(settings, 'maxratio');
  const ratio = Number(text ?? (isNamedAsOurs(name) ? LIMITS.ownRatio : LIMITS.ratio));
  if (!(ratio >= 1)) throw badParameter('maxratio', text!, 'write a number, such as 2000');
  if (unpacked <= LIMITS.freelyUnpackedBytes || unpacked <= packed * ratio) return;
  const fix = `If you trust the file, raise ${newSetting(settings, 'maxratio')}`;
  throw new BadFile(name, `it unpacks to over ${ratio} times its size, which is the limit. ${fix}`);
}

export async function* gunzip(name: string, bytes: Bytes, settings: FormatSettings): Bytes {
  const inflater = createGunzip({ chunkSize: 256 * 1024 });
  const source = Readable.from(bytes, { highWaterMark: 1 });
  const sourceClosed = new Promise((resolve) => source.once('close', resolve));
  let unpacked = 0;
  try {
    for await (const chunk of pipeline(source, inflater, () => {}) as Bytes) {
      unpacked += chunk.length;
      checkRatio(name, inflater.bytesWritten, unpacked, settings);
      yield chunk;
    }
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    throw new BadFile(name, `the gzip data is damaged or cut short (${messageOf(error)})`, error);
  } finally {
    source.destroy();
    await sourceClosed;
  }
}
