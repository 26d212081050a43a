import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GetObjectCommand, paginateListObjectsV2, type S3Client } from '@aws-sdk/client-s3';
import { expect } from 'vitest';

type Rows = (string | null)[][];
type Sql = (query: string) => Promise<Rows>;
type Files = { name: string; text: string }[];

export async function filesInBucket(client: S3Client, Bucket: string) {
  const files: Files = [];
  for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket })) {
    for (const { Key } of Contents) {
      const { Body } = await client.send(new GetObjectCommand({ Bucket, Key }));
      files.push({ name: Key!, text: await Body!.transformToString() });
    }
  }
  return files;
}

export function filesInFolder(folder: string): Files {
  return readdirSync(folder).map((name) => ({ name, text: readFileSync(join(folder, name), 'utf8') }));
}

/** Tables must equal the source. Files must hold no version twice, none that was never written, and each last one. */
export async function expectExactCopies(source: Sql, databases: Sql[], folders: Files[]) {
  // The writer gives each version of an item the values of an event.
  const withoutId = (row: string) => row.slice(row.indexOf(','));
  const written = new Set(comparable(await source('select * from events')).map(withoutId));
  const counts: Record<string, number> = {};
  for (const table of ['items', 'events']) {
    const rows = comparable(await source(`select * from ${table}`));
    counts[table] = rows.length;
    expect(rows.length).toBeGreaterThan(100);
    for (const sql of databases) expect(comparable(await sql(`select * from ${table}`))).toEqual(rows);
    for (const files of folders) {
      const versions = comparable(rowsIn(files, table));
      const distinct = new Set(versions);
      expect(distinct.size).toBe(versions.length);
      expect(versions.filter((row) => !written.has(withoutId(row)))).toEqual([]);
      expect(table === 'events' ? versions : rows.filter((row) => distinct.has(row))).toEqual(rows);
    }
  }
  return counts;
}

function rowsIn(files: Files, table: string): Rows {
  return files
    .filter(({ name }) => name.startsWith(table.toUpperCase()))
    .flatMap(({ text }) => text.trim().split('\n'))
    .map((line) => Object.values(JSON.parse(line.replace(/"price":([\d.]+)/, '"price":"$1"'))).map(String));
}

function comparable(rows: Rows) {
  const shortest = (time: string) =>
    time
      .replace('T', ' ')
      .replace(/(\.\d*?)0*$/, '$1')
      .replace(/\.$/, '');
  return rows.map(([id, note, price, changed]) => [id, note, price, shortest(changed!)].join()).sort();
}
