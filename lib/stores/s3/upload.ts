import { createHash } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  type ListMultipartUploadsOutput,
  ListPartsCommand,
  type ListPartsOutput,
  type Part,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { enqueue, unless } from '../calls.ts';
import { inPieces } from '../pieces.ts';
import { type Bucket, nameOf } from './bucket.ts';

const MEBIBYTE = 1024 * 1024;
const PARTS_IN_FLIGHT = 2;

const unlessEnded = unless((error) => nameOf(error) === 'NoSuchUpload');

/** An upload has at most 10,000 parts. Doubling them now and then allows 480 GiB, and keeps most files cheap. */
function partSize(index: number): number {
  return 8 * MEBIBYTE * 2 ** Math.floor(index / 2000);
}

/** A multipart upload. Until it is completed, no listing of objects shows it. */
export class Upload {
  readonly #bucket: Bucket;
  readonly #address: { Bucket: string; Key: string; UploadId: string };

  constructor(bucket: Bucket, key: string, id: string) {
    this.#bucket = bucket;
    this.#address = { Bucket: bucket.name, Key: key, UploadId: id };
  }

  static async begin(bucket: Bucket, key: string): Promise<Upload> {
    const command = new CreateMultipartUploadCommand({ Bucket: bucket.name, Key: key });
    const { UploadId, $metadata } = await bucket.send((s3, options) => s3.send(command, options));
    // An attempt whose answer was lost may have begun an upload too. Such a one has no parts.
    for (const other of ($metadata?.attempts ?? 1) > 1 ? await Upload.findAll(bucket, key) : []) {
      const isTwin = other.#address.Key === key && other.id !== UploadId;
      if (isTwin && (await other.parts())?.length === 0) await other.abort();
    }
    return new Upload(bucket, key, UploadId!);
  }

  static async findAll(bucket: Bucket, keyPrefix: string): Promise<Upload[]> {
    const uploads: Upload[] = [];
    let page: ListMultipartUploadsOutput | undefined;
    do {
      const command = new ListMultipartUploadsCommand({
        Bucket: bucket.name,
        Prefix: keyPrefix,
        KeyMarker: page?.NextKeyMarker,
        UploadIdMarker: page?.NextUploadIdMarker,
      });
      page = await bucket.send((s3, options) => s3.send(command, options));
      for (const { Key, UploadId } of page.Uploads ?? []) uploads.push(new Upload(bucket, Key!, UploadId!));
    } while (page.IsTruncated);
    return uploads;
  }

  get id(): string {
    return this.#address.UploadId;
  }

  async write(content: AsyncIterable<Uint8Array>): Promise<void> {
    const inFlight: Promise<void>[] = [];
    let count = 0;
    try {
      for await (const part of inPieces(content, partSize)) {
        if (inFlight.length === PARTS_IN_FLIGHT) await inFlight.shift();
        enqueue(inFlight, this.#sendPart(++count, part));
      }
      if (count === 0) await this.#sendPart(1, Buffer.alloc(0));
      await Promise.all(inFlight);
    } finally {
      // A part that arrives after the upload is aborted would stay in the bucket, and be billed.
      await Promise.allSettled(inFlight);
    }
  }

  /** Undefined once the upload is completed or aborted. */
  async parts(): Promise<Part[] | undefined> {
    const parts: Part[] = [];
    let page: ListPartsOutput | undefined;
    do {
      const command = new ListPartsCommand({
        ...this.#address,
        PartNumberMarker: page?.NextPartNumberMarker,
      });
      page = await unlessEnded(this.#bucket.send((s3, options) => s3.send(command, options)));
      if (!page) return undefined;
      parts.push(...(page.Parts ?? []));
    } while (page.IsTruncated);
    return parts;
  }

  /** Fails with status 412 if the key has an object, unless it `replaces` that. */
  async complete(parts: Part[], replaces: boolean): Promise<void> {
    const command = new CompleteMultipartUploadCommand({
      ...this.#address,
      IfNoneMatch: replaces ? undefined : '*',
      MultipartUpload: { Parts: parts.map(({ PartNumber, ETag }) => ({ PartNumber, ETag })) },
    });
    // S3 can take minutes to join many parts.
    await this.#bucket.send((s3, options) => s3.send(command, options), 1 + parts.length / 500);
  }

  async abort(): Promise<void> {
    const command = new AbortMultipartUploadCommand(this.#address);
    await unlessEnded(this.#bucket.send((s3, options) => s3.send(command, options)));
  }

  async #sendPart(number: number, body: Buffer): Promise<void> {
    const command = new UploadPartCommand({
      ...this.#address,
      PartNumber: number,
      Body: body,
      ContentMD5: createHash('md5').update(body).digest('base64'),
    });
    await this.#bucket.send((s3, options) => s3.send(command, options), 1 + body.length / (4 * MEBIBYTE));
  }
}
