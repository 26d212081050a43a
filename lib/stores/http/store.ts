import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import type { ApiSource, HttpSettings, Location } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { MeteredContent } from '../metered.ts';
import { checkedName } from '../names.ts';
import type { Answer, Fill, StagedFile, Store, StoreMemory, StoreOptions } from '../store.ts';
import { WebClient } from './client.ts';
import { shown } from './exchange.ts';
import { filledUrl } from './filled-url.ts';
import { requestAll } from './paging.ts';

const CONTENT_TYPES: Record<string, string> = {
  '.csv': 'text/csv; charset=utf-8',
  '.json': 'application/json',
  '.jsonl': 'application/x-ndjson',
  '.xml': 'application/xml',
  '.xlsx': 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
  '.parquet': 'application/vnd.apache.parquet',
  '.gz': 'application/gzip',
  '.zip': 'application/zip',
};

interface Part {
  name: string;
  handle: string;
}

export function openHttpStore(location: Location, options: StoreOptions): Store {
  return new HttpStore(location, options);
}

/**
 * A service has nowhere to stage, so parts wait in the agent's state, which outlives the host's disk. A part's
 * handle is its `Idempotency-Key`: it is sealed with the part, so a POST that a crash repeats has the same key.
 */
class HttpStore implements Store {
  readonly description: string;
  readonly #prefix: string;
  readonly #service: HttpSettings;
  readonly #client: WebClient;
  readonly #options: StoreOptions;

  constructor(location: Location, options: StoreOptions) {
    this.#prefix = location.prefix;
    this.#service = location.http!;
    this.#options = options;
    this.description = shown(new URL(this.#service.url));
    this.#client = new WebClient(location, this.#service, options.timeoutMs);
  }

  async stage(name: string, content: AsyncIterable<Uint8Array>): Promise<StagedFile> {
    const part: Part = { name: checkedName(name), handle: randomUUID() };
    const metered = new MeteredContent(content);
    try {
      // The record comes first, so that `discard` finds a blob that was cut off.
      await this.#memory.write(this.#keyOf(part.handle), part);
      await this.#memory.writeBlob(part.handle, metered);
    } catch (error) {
      throw metered.blame(error);
    }
    return { ...part, size: metered.size };
  }

  async publish({ name, size, handle = '' }: StagedFile): Promise<'published' | 'gone'> {
    const key = this.#keyOf(handle);
    const part = await this.#memory.read<Part & { posted?: true }>(key);
    if (!part) return 'gone';
    if (!part.posted) {
      const response = await this.#client.send({
        method: 'POST',
        url: new URL(this.#service.url),
        headers: {
          'content-type': CONTENT_TYPES[posix.extname(name)] ?? 'application/octet-stream',
          'content-length': `${size}`,
          'content-disposition': attachment(posix.basename(name)),
          'idempotency-key': handle,
        },
        body: () => this.#memory.readBlob(handle),
      });
      response.drop();
      await this.#memory.write(key, { ...part, posted: true });
    }
    await this.#forget(handle);
    return 'published';
  }

  async discard(namePrefix: string): Promise<void> {
    for (const { name, handle } of await this.#memory.list<Part>(this.#keyOf())) {
      if (name.startsWith(namePrefix)) await this.#forget(handle);
    }
  }

  async request(api: ApiSource, fill: Fill): Promise<Answer> {
    return requestAll(this.#client, filledUrl(this.#service.url, fill), api, this.#prefix);
  }

  async list(): Promise<never> {
    return this.#hasNoFiles();
  }

  async stat(): Promise<undefined> {
    return undefined;
  }

  read(): never {
    return this.#hasNoFiles();
  }

  async replace(): Promise<never> {
    return this.#hasNoFiles();
  }

  async remove(): Promise<never> {
    return this.#hasNoFiles();
  }

  /** A POST would deliver something. Few services serve OPTIONS, so only a refused login or a failure counts. */
  async check(): Promise<void> {
    const request = { method: 'OPTIONS', url: new URL(this.#service.url), headers: {} } as const;
    const response = await this.#client.send(
      request,
      (status) => status === 501 || (status < 500 && status !== 401),
    );
    response.drop();
  }

  async close(): Promise<void> {
    this.#client.close();
  }

  get #memory(): StoreMemory {
    if (this.#options.memory) return this.#options.memory;
    throw terminal(`Only a scenario can deliver to the web service of ${this.#prefix}.`);
  }

  #keyOf(...handle: string[]): string[] {
    return ['http-part', this.#prefix, ...handle];
  }

  async #forget(handle: string): Promise<void> {
    await this.#memory.removeBlob(handle);
    await this.#memory.remove(this.#keyOf(handle));
  }

  #hasNoFiles(): never {
    throw terminal(`${this.description} is a web service, and has no files to list, read or remove.`);
  }
}

function attachment(name: string): string {
  const encoded = encodeURIComponent(name).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );
  return `attachment; filename="${name.replace(/[^\w. -]/g, '_')}"; filename*=UTF-8''${encoded}`;
}
