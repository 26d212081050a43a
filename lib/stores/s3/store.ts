import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type ListObjectsV2Output,
  type Part,
} from '@aws-sdk/client-s3';
import type { Location } from '../../config/model.ts';
import { unless } from '../calls.ts';
import { confirmSize, MeteredContent } from '../metered.ts';
import { checkedName, isSafeName } from '../names.ts';
import { publishInTurn } from '../publishing.ts';
import { NameTaken, type StagedFile, type Store, type StoredFile, type StoreOptions } from '../store.ts';
import { Bucket, nameOf, statusOf } from './bucket.ts';
import { Upload } from './upload.ts';

const unlessMissing = unless((error) => statusOf(error) === 404);

export function openS3Store(location: Location, { timeoutMs }: StoreOptions): Store {
  return new S3Store(new Bucket(location, timeoutMs));
}

/** A staged file is a multipart upload that is left uncompleted, so publishing copies nothing. */
class S3Store implements Store {
  readonly description: string;
  readonly #bucket: Bucket;

  constructor(bucket: Bucket) {
    this.#bucket = bucket;
    this.description = bucket.description;
  }

  async stage(name: string, content: AsyncIterable<Uint8Array>): Promise<StagedFile> {
    const metered = new MeteredContent(content);
    try {
      const upload = await Upload.begin(this.#bucket, this.#address(name).Key);
      await upload.write(metered);
      const file = { name, size: metered.size, handle: upload.id };
      confirmSize(file, sizeOf((await upload.parts()) ?? []), this.description);
      return file;
    } catch (error) {
      throw metered.blame(this.#bucket.explain(error, `write ${name}`));
    }
  }

  publish(file: StagedFile): Promise<'published' | 'gone'> {
    return publishInTurn(this.description, file.name, () => this.#publish(file, false));
  }

  replace(file: StagedFile): Promise<'published' | 'gone'> {
    return publishInTurn(this.description, file.name, () => this.#publish(file, true));
  }

  #publish(file: StagedFile, replaces: boolean): Promise<'published' | 'gone'> {
    return this.#doing(`publish ${file.name}`, async () => {
      const upload = new Upload(this.#bucket, this.#address(file.name).Key, file.handle!);
      const parts = await upload.parts();
      if (!parts) return replaces ? 'gone' : this.#outcome(file);
      confirmSize(file, sizeOf(parts), this.description);
      try {
        await upload.complete(parts, replaces);
        return 'published';
      } catch (error) {
        if (statusOf(error) !== 412 && nameOf(error) !== 'NoSuchUpload') throw error;
        // If the upload has ended, the object in the way is our own: the SDK repeated a request that had worked.
        if (await upload.parts()) throw new NameTaken(file.name, this.description);
        return this.#outcome(file);
      }
    });
  }

  discard(namePrefix: string): Promise<void> {
    return this.#doing('remove unfinished files', async () => {
      for (const upload of await Upload.findAll(this.#bucket, this.#bucket.keyOf(namePrefix))) {
        await upload.abort();
      }
    });
  }

  list(matches: (name: string) => boolean, prefix = ''): Promise<StoredFile[]> {
    return this.#doing('list the files', async () => {
      const folder = this.#bucket.keyOf('');
      const files: StoredFile[] = [];
      let page: ListObjectsV2Output | undefined;
      do {
        const command = new ListObjectsV2Command({
          Bucket: this.#bucket.name,
          Prefix: folder + prefix,
          Delimiter: '/',
          ContinuationToken: page?.NextContinuationToken,
        });
        page = await this.#bucket.send((s3, options) => s3.send(command, options));
        for (const { Key, Size, LastModified, ETag } of page.Contents ?? []) {
          const name = Key!.slice(folder.length);
          if (isSafeName(name) && matches(name)) files.push(storedFile(name, Size!, LastModified!, ETag));
        }
      } while (page.IsTruncated);
      return files;
    });
  }

  stat(name: string): Promise<StoredFile | undefined> {
    return this.#doing(`look at ${name}`, async () => {
      const command = new HeadObjectCommand(this.#address(name));
      const head = await unlessMissing(this.#bucket.send((s3, options) => s3.send(command, options)));
      return head && storedFile(name, head.ContentLength!, head.LastModified!, head.ETag);
    });
  }

  async *read(name: string): AsyncGenerator<Uint8Array> {
    try {
      const command = new GetObjectCommand(this.#address(name));
      yield* this.#bucket.receive(
        async (s3, options) => (await s3.send(command, options)).Body as AsyncIterable<Uint8Array>,
      );
    } catch (error) {
      throw this.#bucket.explain(error, `read ${name}`);
    }
  }

  remove(name: string): Promise<void> {
    return this.#doing(`remove ${name}`, async () => {
      const command = new DeleteObjectCommand(this.#address(name));
      await this.#bucket.send((s3, options) => s3.send(command, options));
    });
  }

  check(): Promise<void> {
    return this.#doing('write a file', async () => {
      const key = this.#bucket.keyOf('connection-check');
      const upload = await Upload.begin(this.#bucket, key);
      try {
        await upload.parts();
        await Upload.findAll(this.#bucket, key);
      } finally {
        await upload.abort();
      }
    });
  }

  async close(): Promise<void> {
    this.#bucket.close();
  }

  async #outcome(file: StagedFile): Promise<'published' | 'gone'> {
    return (await this.stat(file.name))?.size === file.size ? 'published' : 'gone';
  }

  #address(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket.name, Key: this.#bucket.keyOf(checkedName(name)) };
  }

  async #doing<T>(doing: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.#bucket.explain(error, doing);
    }
  }
}

function sizeOf(parts: Part[]): number {
  return parts.reduce((size, part) => size + (part.Size ?? 0), 0);
}

/** Some services list milliseconds, which the header of a single object never has. */
function storedFile(name: string, size: number, modified: Date, version?: string): StoredFile {
  return { name, size, modifiedAt: Math.floor(modified.getTime() / 1000) * 1000, version };
}
