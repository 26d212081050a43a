import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { CreateBucketCommand, DeleteObjectCommand, ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import { buffer } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { DynamoStateStore } from '../../lib/state/dynamo-store.ts';
import { statePrefix } from '../../lib/state/file-names.ts';
import { keys } from '../../lib/state/records.ts';
import { needsMoto, useMoto } from '../support/moto.ts';
import { describeWith } from '../support/servers.ts';
import { leaseOn, stateStoreContract } from './contract.ts';
import { createStateTable } from './dynamo-table.ts';
import sample from './fixtures/format-1-item.json' with { type: 'json' };
import sampleLease from './fixtures/format-1-lease-item.json' with { type: 'json' };
import { expectSampleLease } from './stored-lease.ts';

describeWith([needsMoto], 'the DynamoDB state store', () => {
  const moto = useMoto();
  let stores = 0;

  async function create(now?: () => number) {
    const name = `state-${++stores}`;
    const dynamo = new DynamoDBClient({ endpoint: moto.endpoint });
    const s3 = new S3Client({ endpoint: moto.endpoint, forcePathStyle: true });
    await s3.send(new CreateBucketCommand({ Bucket: name }));
    await createStateTable(name, dynamo);
    const objects = async () =>
      ((await s3.send(new ListObjectsV2Command({ Bucket: name }))).Contents ?? []).map(({ Key }) => Key!);
    return {
      name,
      dynamo,
      s3,
      objects,
      open: () => new DynamoStateStore({ table: name, bucket: name, dynamo, s3, now }),
    };
  }

  stateStoreContract(async (now) => (await create(now)).open);

  it('removes the objects that nothing points to when the lease is released', async () => {
    const { open, objects } = await create();
    const lease = await leaseOn(open());
    await lease.write(['big'], { text: 'a'.repeat(500_000) });
    await lease.write(['big'], { text: 'small' });
    await lease.writeBlob('gone', [Uint8Array.of(1)]);
    await lease.removeBlob('gone');
    await lease.writeBlob('kept', [new Uint8Array(6 << 20).fill(7)]);
    await open().resume('shop', 'stale').release();
    expect(await objects()).toHaveLength(3);
    await lease.release();
    expect(await objects()).toEqual([expect.stringContaining(`${statePrefix('shop')}blob/kept.`)]);
    expect((await buffer(open().readBlob('shop', 'kept'))).equals(Buffer.alloc(6 << 20, 7))).toBe(true);
  });

  it("names a large record's object when it is missing", async () => {
    const { name, s3, open, objects } = await create();
    await (await leaseOn(open())).write(['big'], { text: 'a'.repeat(500_000) });
    await s3.send(new DeleteObjectCommand({ Bucket: name, Key: (await objects())[0] }));
    await expect(open().read('shop', ['big'])).rejects.toThrow(/s3:\/\/state-.* is damaged or missing/);
  });

  it('opens an item of format 1, and refuses one of a later format', async () => {
    const { name, dynamo, open } = await create();
    const key = keys.position('ORDERS', 'copy');
    await dynamo.send(new PutItemCommand({ TableName: name, Item: sample }));
    expect(await open().read('shop', key)).toMatchObject({
      value: { watermark: '2016-02-01 16:55:07.123456' },
    });
    await (await leaseOn(open())).advance(key, { revision: 4 });
    await dynamo.send(
      new PutItemCommand({ TableName: name, Item: { ...sample, record: { S: '{"version":2}' } } }),
    );
    await expect(open().read('shop', key)).rejects.toThrow(/newer release/);
  });

  it('respects a lease of format 1 until it expires, and then takes it over', () =>
    expectSampleLease(async (now) => {
      const { name, dynamo, open } = await create(now);
      await dynamo.send(new PutItemCommand({ TableName: name, Item: sampleLease }));
      return open();
    }));
});
