import type { S3Client } from '@aws-sdk/client-s3';
import { Readable } from 'node:stream';
import { awsError, nameOf } from './aws-errors.ts';
import type { BlobContent } from './store.ts';

type Sdk = typeof import('@aws-sdk/client-s3');

const requestHandler = { connectionTimeout: 10_000, socketTimeout: 60_000 };

/** The objects that hold what is too large for an item. */
export class StateBucket {
  readonly #name: string;
  #client: S3Client | undefined;

  constructor(name: string, client?: S3Client) {
    this.#name = name;
    this.#client = client;
  }

  url(object: string): string {
    return `s3://${this.#name}/${object}`;
  }

  async put(object: string, content: BlobContent): Promise<void> {
    const { Upload } = await import('@aws-sdk/lib-storage');
    const params = { Bucket: this.#name, Key: object, Body: Readable.from(content, { objectMode: false }) };
    await this.#call((_, client) => new Upload({ client, params, queueSize: 2 }).done());
  }

  /** Gives undefined if there is no such object. */
  open(object: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    return this.#call(async (sdk, client) => {
      try {
        const { Body } = await client.send(new sdk.GetObjectCommand({ Bucket: this.#name, Key: object }));
        return this.#explained(Body as Readable);
      } catch (error) {
        if (nameOf(error) === 'NoSuchKey') return undefined;
        throw error;
      }
    });
  }

  /** With a delimiter, objects that have it after the prefix are left out. */
  list(prefix: string, delimiter?: string): Promise<{ name: string; size: number }[]> {
    return this.#call(async (sdk, client) => {
      const objects: { name: string; size: number }[] = [];
      for await (const page of sdk.paginateListObjectsV2(
        { client },
        { Bucket: this.#name, Prefix: prefix, Delimiter: delimiter },
      )) {
        objects.push(...(page.Contents ?? []).map(({ Key, Size }) => ({ name: Key!, size: Size! })));
      }
      return objects;
    });
  }

  async remove(object: string): Promise<void> {
    await this.#call((sdk, client) =>
      client.send(new sdk.DeleteObjectCommand({ Bucket: this.#name, Key: object })),
    );
  }

  async *#explained(body: Readable): AsyncIterable<Uint8Array> {
    try {
      yield* body;
    } catch (error) {
      throw awsError(error, `the state bucket ${this.#name}`);
    }
  }

  async #call<T>(request: (sdk: Sdk, client: S3Client) => Promise<T>): Promise<T> {
    const sdk = await import('@aws-sdk/client-s3');
    this.#client ??= new sdk.S3Client({ requestHandler });
    try {
      return await request(sdk, this.#client);
    } catch (error) {
      throw awsError(error, `the state bucket ${this.#name}`);
    }
  }
}
