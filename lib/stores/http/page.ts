import { isLosslessNumber, parse, stringify } from 'lossless-json';
import { messageOf, terminal } from '../../data/errors.ts';
import { readUpTo, type Response, shown } from './exchange.ts';

const MAX_PAGE_BYTES = 64 * 1024 * 1024;

/** One answer, in a form that can be joined to the others. */
export interface Page {
  extension: 'jsonl' | 'csv';
  /** A CSV page's first line. */
  header?: Buffer;
  /** Whole lines. */
  rows: Buffer;
  rowCount: number;
  /** The same rows one by one. */
  records: Buffer[];
  /** A JSON page's whole answer. */
  json?: unknown;
  /** The text of a cursor or link in a JSON answer. */
  valueAt(path: string): string | undefined;
}

export async function readPage(response: Response, prefix: string, records?: string): Promise<Page> {
  const bytes = await readUpTo(response.body, MAX_PAGE_BYTES);
  const source = shown(response.url);
  if (bytes.length > MAX_PAGE_BYTES) {
    throw terminal(`A page of ${source} is larger than 64 MiB. Ask for smaller pages in ${prefix}.url.`);
  }
  const type = response.headers['content-type'] ?? '';
  if (bytes.length === 0) return { ...csvPage(bytes), extension: 'jsonl' };
  const isJson = records !== undefined || /json/.test(type) || /^\s*[[{]/.test(bytes.toString('utf8', 0, 64));
  if (!isJson && !/html/.test(type)) {
    const valueAt = (path: string): never => {
      throw terminal(
        `The answer of ${source} is CSV, and has no value at ${path}. Correct ${prefix}.paging.`,
      );
    };
    return { ...csvPage(bytes), valueAt };
  }

  let json: unknown;
  try {
    const charset = /charset="?([\w-]+)/i.exec(type)?.[1] ?? 'utf-8';
    const text = new TextDecoder(charset, { fatal: true }).decode(bytes);
    const isLines = /ndjson|jsonl/.test(type);
    json = isLines ? text.split('\n').flatMap((line) => (line.trim() ? [parse(line)] : [])) : parse(text);
  } catch (error) {
    throw terminal(`The answer of ${source} is not JSON: ${messageOf(error)}.`, { cause: error });
  }
  const rows = records === undefined ? onlyArray(json) : valueIn(json, records);
  if (rows !== null && !Array.isArray(rows)) {
    const fields = typeof json === 'object' && json ? Object.keys(json).slice(0, 20).join(', ') : '';
    throw terminal(
      `The answer of ${source} has no ${records ? `array at ${records}` : 'single array'}. ` +
        `Set ${prefix}.records to the path of its records. Its fields are: ${fields}.`,
    );
  }
  return jsonPage(json, rows ?? [], prefix);
}

function jsonPage(json: unknown, rows: unknown[], prefix: string): Page {
  const records = rows.map((row) => Buffer.from(`${stringify(row)}\n`));
  return {
    extension: 'jsonl',
    json,
    records,
    rows: Buffer.concat(records),
    rowCount: rows.length,
    valueAt(path) {
      const value = valueIn(json, path);
      if (isLosslessNumber(value)) return value.value;
      if (!value || typeof value === 'string') return (value as string) || undefined;
      throw terminal(`The value at ${path} is not a cursor or a link. Correct ${prefix}.paging.next.`);
    },
  };
}

function csvPage(bytes: Buffer): Page {
  const ended =
    bytes.length === 0 || bytes.at(-1) === 0x0a ? bytes : Buffer.concat([bytes, Buffer.from('\n')]);
  let headerEnd = 0;
  const lines: Buffer[] = [];
  let lineStart = 0;
  let quoted = false;
  for (let offset = 0; offset < ended.length; offset++) {
    if (ended[offset] === 0x22) quoted = !quoted;
    if (ended[offset] !== 0x0a || quoted) continue;
    const isBlank = offset - lineStart === (ended[offset - 1] === 0x0d ? 1 : 0);
    if (!isBlank && lines.push(ended.subarray(lineStart, offset + 1)) === 1) headerEnd = offset + 1;
    lineStart = offset + 1;
  }
  return {
    extension: 'csv',
    header: ended.subarray(0, headerEnd),
    rows: ended.subarray(headerEnd),
    records: lines.slice(1),
    rowCount: Math.max(lines.length - 1, 0),
    valueAt: () => undefined,
  };
}

/** A field's own name may hold dots, as `@odata.nextLink` does. */
export function valueIn(json: unknown, path: string): unknown {
  if (typeof json !== 'object' || json === null) return undefined;
  const fields = json as Record<string, unknown>;
  if (Object.hasOwn(fields, path)) return fields[path];
  const first = Object.keys(fields).find((name) => path.startsWith(`${name}.`));
  return first === undefined ? undefined : valueIn(fields[first], path.slice(first.length + 1));
}

export function onlyArray(json: unknown): unknown {
  if (Array.isArray(json)) return json;
  const arrays = Object.values(json ?? {}).filter(Array.isArray);
  return arrays.length === 1 ? arrays[0] : undefined;
}
