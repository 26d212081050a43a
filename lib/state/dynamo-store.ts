import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import type { S3Client } from '@aws-sdk/client-s3';
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';
import pLimit from 'p-limit';
import { checkBlobName, damaged, unwrap, wrap } from './envelope.ts';
import { statePrefix, uniqueName } from './file-names.ts';
import { STATE_FORMAT_VERSION } from './records.ts';
import { StateBucket } from './state-bucket.ts';
import { StateTable, type Change, type Item } from './state-table.ts';
import {
  LeaseLost,
  StaleRecord,
  type BlobContent,
  type Held,
  type Key,
  type Lease,
  type StateStore,
  type StoredRecord,
} from './store.ts';

export interface DynamoStateOptions {
  table: string;
  bucket: string;
  dynamo?: DynamoDBClient;
  s3?: S3Client;
  now?: () => number;
}

interface Backing {
  table: StateTable;
  bucket: StateBucket;
  now: () => number;
}

/** An item may have 400 KB. */
const MAX_INLINE_BYTES = 350_000;
const BLOBS = 'blob/';

/**
 * State in DynamoDB. S3 cannot make a write depend on the lease, so a blob or an oversized record goes to an
 * object with a name of its own, which counts only once an item points to it.
 */
export class DynamoStateStore implements StateStore {
  readonly #backing: Backing;

  constructor({ table, bucket, dynamo, s3, now = Date.now }: DynamoStateOptions) {
    this.#backing = { table: new StateTable(table, dynamo), bucket: new StateBucket(bucket, s3), now };
  }

  async acquire(scenario: string, ttlMs: number): Promise<Lease | Held> {
    const { table, now } = this.#backing;
    const token = randomUUID();
    const holder = `process ${process.pid} on ${process.env.AWS_LAMBDA_FUNCTION_NAME ?? hostname()}`;
    return (await table.takeLease(scenario, token, holder, now(), ttlMs)) ?? this.resume(scenario, token);
  }

  resume(scenario: string, token: string): Lease {
    return new DynamoLease(scenario, token, this.#backing);
  }

  async read<T>(scenario: string, key: Key): Promise<T | undefined> {
    const item = await this.#backing.table.get(scenario, recordSortKey(key));
    return (await this.#recordIn<T>(scenario, item))?.value;
  }

  async list<T>(scenario: string, prefix: Key): Promise<StoredRecord<T>[]> {
    const records: StoredRecord<T>[] = [];
    for await (const item of this.#backing.table.query(scenario, recordSortKey(prefix))) {
      const record = await this.#recordIn<T>(scenario, item);
      if (record) records.push(record);
    }
    return records;
  }

  async *readBlob(scenario: string, name: string): AsyncIterable<Uint8Array> {
    const { table, bucket } = this.#backing;
    const sortKey = blobSortKey(name);
    const object = (await table.get(scenario, sortKey))?.object?.S;
    const content = object === undefined ? undefined : await bucket.open(object);
    if (!content) throw damaged(object === undefined ? this.#place(scenario, sortKey) : bucket.url(object));
    yield* content;
  }

  async listBlobs(scenario: string, namePrefix: string): Promise<string[]> {
    const names: string[] = [];
    for await (const { sk } of this.#backing.table.query(scenario, BLOBS + namePrefix)) {
      names.push(sk!.S!.slice(BLOBS.length));
    }
    return names;
  }

  async #recordIn<T>(scenario: string, item: Item | undefined): Promise<StoredRecord<T> | undefined> {
    if (!item) return undefined;
    const { table, bucket } = this.#backing;
    const sortKey = item.sk!.S!;
    const object = item.object?.S;
    if (object === undefined) return unwrap(item.record?.S ?? '', this.#place(scenario, sortKey));
    const content = await bucket.open(object);
    if (content) return unwrap(await text(content), bucket.url(object));
    // The record may have been replaced since we read its item.
    const newer = await table.get(scenario, sortKey);
    if (newer?.object?.S === object) throw damaged(bucket.url(object));
    return this.#recordIn(scenario, newer);
  }

  #place(scenario: string, sortKey: string): string {
    return `table ${this.#backing.table.name}, item ${scenario} ${sortKey}`;
  }
}

class DynamoLease implements Lease {
  readonly held = false;
  readonly token: string;
  readonly #scenario: string;
  readonly #backing: Backing;
  /** Transactions that check the lease at the same moment would cancel each other. */
  readonly #inTurn = pLimit(1);

  constructor(scenario: string, token: string, backing: Backing) {
    this.token = token;
    this.#scenario = scenario;
    this.#backing = backing;
  }

  async write(key: Key, value: object): Promise<void> {
    await this.#change(await this.#recordChange(key, value));
  }

  async advance(key: Key, value: { revision: number }): Promise<void> {
    const change = { ...(await this.#recordChange(key, value)), over: value.revision - 1 };
    if (!(await this.#change(change))) throw new StaleRecord(key);
  }

  async remove(key: Key): Promise<void> {
    await this.#change({ sortKey: recordSortKey(key) });
  }

  async writeBlob(name: string, content: BlobContent): Promise<void> {
    const sortKey = blobSortKey(name);
    await this.#change({ sortKey, item: await this.#upload(sortKey, content) });
  }

  async removeBlob(name: string): Promise<void> {
    await this.#change({ sortKey: blobSortKey(name) });
  }

  renew(ttlMs: number): Promise<void> {
    const { table, now } = this.#backing;
    return this.#inTurn(() => table.renewLease(this.#scenario, this.token, now() + ttlMs));
  }

  async release(): Promise<void> {
    // What cannot be removed now is found again at the next release.
    await this.#removeUnusedObjects().catch(() => {});
    await this.#inTurn(() => this.#backing.table.releaseLease(this.#scenario, this.token));
  }

  #change(change: Change): Promise<boolean> {
    return this.#inTurn(() => this.#backing.table.change(this.#scenario, this.token, change));
  }

  async #recordChange(key: Key, value: { revision?: unknown }): Promise<Change> {
    const sortKey = recordSortKey(key);
    const record = wrap(key, value);
    const fits = Buffer.byteLength(record) <= MAX_INLINE_BYTES;
    const item: Item = fits ? { record: { S: record } } : await this.#upload(sortKey, [Buffer.from(record)]);
    if (typeof value.revision === 'number') item.revision = { N: `${value.revision}` };
    return { sortKey, item };
  }

  async #upload(sortKey: string, content: BlobContent): Promise<Item> {
    const object = `${statePrefix(this.#scenario)}${sortKey}.${randomUUID()}`;
    await this.#backing.bucket.put(object, content);
    return { version: { N: `${STATE_FORMAT_VERSION}` }, object: { S: object } };
  }

  async #removeUnusedObjects(): Promise<void> {
    const { table, bucket } = this.#backing;
    const prefix = statePrefix(this.#scenario);
    const objects = await bucket.list(prefix);
    if (objects.length === 0) return;
    // Checked after the listing: none of these can then be a later holder's upload that awaits its item.
    if (!(await table.holdsLease(this.#scenario, this.token))) throw new LeaseLost(this.#scenario);
    for (const { name: object } of objects) {
      const sortKey = object.slice(prefix.length, object.lastIndexOf('.'));
      if ((await table.get(this.#scenario, sortKey))?.object?.S !== object) await bucket.remove(object);
    }
  }
}

function recordSortKey(key: Key): string {
  return `record/${key.map((part) => `${uniqueName(part)}/`).join('')}`;
}

function blobSortKey(name: string): string {
  return BLOBS + checkBlobName(name);
}
