import { createHash } from 'node:crypto';
import { parse } from 'lossless-json';
import type { ApiSource, Paging } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Answer } from '../store.ts';
import type { WebClient } from './client.ts';
import { type Response, shown } from './exchange.ts';
import { onlyArray, type Page, readPage, valueIn } from './page.ts';
import { withoutShift } from './shift.ts';
import { signOfMore, totalAbove } from './sign-of-more.ts';

const ACCEPT = { accept: 'application/json, text/csv, */*;q=0.5' };
const LIKELY_PAGE_BYTES = 8 * 1024 * 1024;

/** Every page of a service as one file: JSON Lines, or CSV with one header. A single plain answer streams as it is. */
export async function requestAll(
  client: WebClient,
  url: URL,
  api: ApiSource,
  prefix: string,
): Promise<Answer> {
  const name =
    url.pathname
      .split('/')
      .findLast(Boolean)
      ?.replace(/[^\w.-]/g, '_') ?? 'answer';
  if (!api.paging && api.records === undefined) {
    const response = await client.send({ method: 'GET', url, headers: ACCEPT });
    const type = response.headers['content-type'] ?? '';
    if (/html/.test(type)) {
      throw terminal(
        `${shown(url)} answered with a web page, not with data. Check ${prefix}.url and the credentials.`,
      );
    }
    const extension = /ndjson|jsonl/.test(type) ? 'jsonl' : /json|csv/.exec(type)?.[0];
    const bytes = api.firstPageOnly ? response.body : unpaged(response, extension === 'json', prefix);
    return { name: extension && !/\.\w+$/.test(name) ? `${name}.${extension}` : name, bytes };
  }
  const pages = readPages(client, url, api, prefix);
  const first = (await pages.next()).value as Page;
  return { name: `${name.replace(/\.\w+$/, '')}.${first.extension}`, bytes: join(first, pages, url) };
}

/** Passes an answer on, and fails at its end if it is only a first page. */
async function* unpaged(response: Response, isJson: boolean, prefix: string): AsyncGenerator<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body) {
    size += chunk.length;
    if (isJson && size <= LIKELY_PAGE_BYTES) chunks.push(chunk);
    yield chunk;
  }
  let json: unknown;
  try {
    if (isJson && size <= LIKELY_PAGE_BYTES) json = parse(Buffer.concat(chunks).toString());
  } catch {
    // Its reader tells what is wrong with it.
  }
  const rows = onlyArray(json);
  confirmUnpaged(
    response,
    Array.isArray(rows) ? json : undefined,
    prefix,
    Array.isArray(rows) ? rows.length : 0,
  );
}

function confirmUnpaged(response: Response, json: unknown, prefix: string, rowCount: number): void {
  const field = signOfMore(json) ?? totalAbove(json, rowCount);
  if (field === undefined && nextLink(response) === undefined) return;
  throw terminal(
    `The answer of ${shown(response.url)} is only a first page: its ${field ? `field ${field}` : 'Link header'} tells of more. ` +
      `Set ${prefix}.paging${field ? ' to link, cursor, offset or page' : '=link'}, or ${prefix}.paging=none to load that page alone.`,
  );
}

async function* join(first: Page, others: AsyncIterable<Page>, url: URL): AsyncGenerator<Uint8Array> {
  if (first.header) yield first.header;
  yield first.rows;
  const headerOf = (page: Page): string | undefined => page.header?.toString().trim();
  for await (const page of others) {
    if (page.rowCount === 0) continue;
    if (headerOf(page) !== headerOf(first))
      throw terminal(`The pages of ${shown(url)} have different headers.`);
    yield page.rows;
  }
}

async function* readPages(
  client: WebClient,
  start: URL,
  api: ApiSource,
  prefix: string,
): AsyncGenerator<Page> {
  const { paging, records } = api;
  const seen = new Set<string>();
  const meet = (content: string | Buffer): void => {
    const digest = createHash('sha256').update(content).digest('base64');
    if (seen.size < seen.add(digest).size) return;
    throw terminal(
      `${shown(start)} gave the same page twice. Check ${prefix}.paging and ${prefix}.paging.parameter.`,
    );
  };
  let url: URL | undefined = paging ? firstPage(start, paging) : start;
  const counts = paging?.kind === 'offset' || paging?.kind === 'page';
  const pageAt = async (at: URL): Promise<Page> =>
    readPage(await client.send({ method: 'GET', url: at, headers: ACCEPT }), prefix, records);
  let before: { url: URL; page: Page } | undefined;
  for (let isFirst = true; url; isFirst = false) {
    meet(url.href);
    const response: Response = await client.send({ method: 'GET', url, headers: ACCEPT });
    const page = await readPage(response, prefix, records);
    if (page.rowCount > 0) meet(page.rows);
    const { url: last, page: lastPage } = before ?? {};
    // Without a watermark, the next run asks for every record anyway.
    const mayLose = counts && api.watermarkField !== undefined;
    yield mayLose && lastPage ? await withoutShift(page, lastPage, () => pageAt(last!), shown(start)) : page;
    before = { url, page };
    if (paging?.kind === 'link') {
      const link = paging.nextPath ? page.valueAt(paging.nextPath) : nextLink(response);
      url = link === undefined ? undefined : client.follow(response.url, link);
    } else {
      url = paging && nextByParameter(url, page, paging);
    }
    if (paging && isFirst && !url) confirmOnlyPage(response, page, paging, prefix);
    if (!paging && !api.firstPageOnly) confirmUnpaged(response, page.json, prefix, page.rowCount);
  }
}

/** Many services leave the cursor out of their last page, so a wrong `paging.next` looks like the end. */
function confirmOnlyPage(
  response: Response,
  { json }: Page,
  { kind, nextPath }: Paging,
  prefix: string,
): void {
  if (kind === 'offset' || kind === 'page' || (nextPath && valueIn(json, nextPath) !== undefined)) return;
  const field = signOfMore(json, nextPath);
  if (field === undefined && nextLink(response) === undefined) return;
  const lacks = nextPath ? `no field ${nextPath}` : 'no Link header to a next page';
  const fix = field
    ? `its field ${field} tells of more. Set ${prefix}.paging.next to the path of the next cursor or link.`
    : `its Link header tells of more. Set ${prefix}.paging=link, and remove ${prefix}.paging.next.`;
  throw terminal(`The answer of ${shown(response.url)} has ${lacks}, but ${fix}`);
}

/** An offset or page number in the URL wins over `paging.start`. */
function firstPage(url: URL, { kind, parameter, start, size, sizeParameter }: Paging): URL {
  const sized = size === undefined ? url : withParameter(url, sizeParameter, `${size}`);
  const counts = kind === 'offset' || kind === 'page';
  return counts && !url.searchParams.has(parameter) ? withParameter(sized, parameter, `${start}`) : sized;
}

function nextLink({ headers }: Response): string | undefined {
  for (const [, link, parameters] of [headers.link ?? []]
    .flat()
    .join(',')
    .matchAll(/<([^>]*)>([^<]*)/g)) {
    const relations = /;\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))/i.exec(parameters!);
    if ((relations?.[1] ?? relations?.[2])?.toLowerCase().split(/\s+/).includes('next')) return link;
  }
  return undefined;
}

/** Counting ends at an empty page, not at a short one: a service may give fewer rows than it was asked for. */
function nextByParameter(url: URL, page: Page, { kind, parameter, nextPath }: Paging): URL | undefined {
  const current = Number(url.searchParams.get(parameter));
  let value: string | undefined;
  if (kind === 'cursor') value = page.valueAt(nextPath!);
  else if (page.rowCount === 0) value = undefined;
  else if (kind === 'offset') value = `${current + page.rowCount}`;
  else value = `${current + 1}`;
  return value === undefined ? undefined : withParameter(url, parameter, value);
}

/** `searchParams.set` would spell the user's other parameters anew. */
function withParameter(url: URL, name: string, value: string): URL {
  const others = url.search
    .slice(1)
    .split('&')
    .filter((pair) => pair && !new URLSearchParams(pair).has(name));
  const next = new URL(url);
  next.search = [...others, `${encodeURIComponent(name)}=${encodeURIComponent(value)}`].join('&');
  return next;
}
