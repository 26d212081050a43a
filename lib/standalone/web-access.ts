import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { WebSettings } from '../config/service-model.ts';

export interface Caller {
  headers: IncomingHttpHeaders;
  socket: { remoteAddress?: string; localAddress?: string };
}

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip', 'via'];

/**
 * A token that is set is needed from this machine too, as a proxy here may add no header. A browser sends it as
 * the password of its login prompt, with any user name.
 */
export function maySeeDetails(caller: Caller, web: WebSettings): boolean {
  if (!web.token) return isLocal(caller, web);
  const login = Buffer.from(credentials(caller, 'basic') ?? '', 'base64').toString();
  return isToken(credentials(caller, 'bearer'), web) || isToken(login.replace(/^[^:]*:/, ''), web);
}

/** A browser's login does not count here, because the browser would add it to any site's request. */
export function mayStop(caller: Caller, web: WebSettings): boolean {
  if (!web.token) return isLocal(caller, web) && !mayComeFromPage(caller);
  return isToken(credentials(caller, 'bearer'), web);
}

/** Not through a proxy, and not by a foreign name that was made to point at this machine. */
function isLocal(
  { headers, socket: { remoteAddress = '', localAddress } }: Caller,
  web: WebSettings,
): boolean {
  const isOwnAddress = remoteAddress === localAddress || /^(::ffff:)?127\.|^::1$/.test(remoteAddress);
  const name = (headers.host ?? 'localhost')
    .replace(/:\d+$/, '')
    .replace(/^\[|\]$/g, '')
    .toLowerCase();
  const isOwnName =
    isIP(name) !== 0 || ['localhost', hostname().toLowerCase(), web.host.toLowerCase()].includes(name);
  return isOwnAddress && isOwnName && !PROXY_HEADERS.some((header) => header in headers);
}

/** Of a browser's requests, only an address that was typed, and entered, is sure not to be a page's doing. */
function mayComeFromPage({ headers }: Caller): boolean {
  if (headers.origin ?? headers.referer ?? headers['sec-purpose'] ?? headers.purpose) return true;
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'none';
  return /^Mozilla\/(?!.*PowerShell)/.test(headers['user-agent'] ?? '');
}

function credentials({ headers }: Caller, scheme: 'basic' | 'bearer'): string | undefined {
  const [, given, value] = /^(\w+) +(.+)$/.exec(headers.authorization ?? '') ?? [];
  return given?.toLowerCase() === scheme ? value : undefined;
}

function isToken(given: string | undefined, { token }: WebSettings): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return Boolean(given && token && timingSafeEqual(digest(given), digest(token)));
}
