import { basename, dirname, join, posix, resolve } from 'node:path';
import { LOCATION_KEYS } from '../keys/endpoint-keys.ts';
import type { HttpSettings, Location, Transport } from '../model.ts';
import { BadValue } from '../problems.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';
import { type LocationUrl, parseLocationUrl } from '../urls/location-url.ts';
import { splitOnce } from '../urls/parts.ts';

type Keys = Section<typeof LOCATION_KEYS>;

export function buildLocation(reader: Reader, prefix: string, transport: Transport, folder = ''): Location {
  const keys = new Section(reader, LOCATION_KEYS, prefix);
  const { home } = reader.origin;
  const entry = keys.entry('url');
  if (!entry && !(transport === 'file' && folder))
    keys.fault('url', `It is missing. Add it, as in ${EXAMPLES[transport]}.`);
  const url: LocationUrl = (entry &&
    reader.readUrl(entry, (text) => parseLocationUrl(text, transport, home))) ?? { host: '', path: '' };
  reader.conceal(url.password);
  if (transport === 's3' && keys.has('userid') !== keys.has('password')) {
    keys.fault(
      keys.has('userid') ? 'password' : 'userid',
      'S3 needs both userid and password. Add it, or remove both to use the usual AWS credentials.',
    );
  }
  const caFile = keys.get('tls.ca.file');
  return {
    prefix,
    transport,
    host: url.host,
    port: url.port,
    path:
      transport === 'file' ? localFolder(url.path, folder, home) : remoteFolder(url.path, folder, transport),
    user: keys.get('userid') ?? url.user,
    password: keys.get('password') ?? url.password,
    region: keys.get('region'),
    endpoint: keys.get('endpoint'),
    privateKey: keys.keyOrPath('private.key'),
    privateKeyPassphrase: keys.get('private.key.passphrase'),
    hostKey: keys.get('host.key'),
    legacyAlgorithms: keys.get('legacy.algorithms'),
    dotFiles: keys.get('dot.files'),
    implicitTls: transport === 'ftps' ? (keys.get('tls.implicit') ?? url.port === 990) : undefined,
    caFile: caFile && resolve(home, caFile),
    http: transport === 'http' ? buildHttp(keys, url.webUrl ?? '', folder) : undefined,
    unresolved: (entry && reader.waits(entry)) || undefined,
  };
}

/** For a location whose path ends in a file's name. */
export function splitFileName(location: Location): { folder: Location; name: string } {
  const paths = location.transport === 'file' ? { basename, dirname } : posix;
  const path = paths.dirname(location.path).replace(/^\.$/, '');
  return { folder: { ...location, path }, name: paths.basename(location.path) };
}

const EXAMPLES: Record<Transport, string> = {
  file: 'backups/daily',
  s3: 'bucket/prefix',
  sftp: 'sftp://host/path',
  ftp: 'ftp://host/path',
  ftps: 'ftps://host/path',
  http: 'https://host/path',
};

function localFolder(path: string, folder: string, home: string): string {
  return resolve(home, path ? join(path, folder) : folder);
}

function remoteFolder(path: string, folder: string, transport: Transport): string {
  if (transport === 's3') return `${path}/${folder}`.split('/').filter(Boolean).join('/');
  return path || folder ? posix.join(path, folder).replace(/(?<=.)\/$/, '') : '';
}

function buildHttp(keys: Keys, url: string, folder: string): HttpSettings {
  const [address, query] = splitOnce(url, '?');
  const withFolder = `${address.replace(/\/$/, '')}/${folder.replace(/^\//, '')}${query ? `?${query}` : ''}`;
  const logins = ['userid', 'token', 'oauth.token.url'].filter((ending) => keys.has(ending));
  if (logins[1]) keys.fault(logins[1], `${logins[0]} is set too. Keep one way to log in.`);
  return {
    url: folder ? withFolder : url,
    headers: buildHeaders(keys),
    bearerToken: keys.get('token'),
    oauth: buildOauth(keys),
    timeoutMs: keys.get('timeout'),
  };
}

function buildHeaders({ reader, prefix }: Keys): Record<string, string> {
  const pairs = reader.origin.entries.under(`${prefix}.header`).map((entry) => {
    const name = entry.canonical.slice(`${prefix}.header.`.length);
    const value = reader.read(entry, (text) => {
      if (/^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t -~\u0080-\u00ff]*$/.test(text)) return text;
      throw new BadValue(
        'Write a header name of letters, digits and hyphens, and a value of one line in Latin-1.',
      );
    });
    if (entry.declared.secret) reader.conceal(value?.replace(/^(Bearer|Basic|Token) /i, ''));
    return [name, value ?? ''] as const;
  });
  return Object.fromEntries(pairs);
}

function buildOauth(keys: Keys): HttpSettings['oauth'] {
  const needed = ['oauth.token.url', 'oauth.client.id', 'oauth.client.secret'] as const;
  if (!needed.some((ending) => keys.has(ending))) return undefined;
  const [tokenUrl = '', clientId = '', clientSecret = ''] = needed.map((ending) => {
    if (!keys.has(ending)) keys.fault(ending, `It is missing. OAuth 2 needs all of ${needed.join(', ')}.`);
    return keys.get(ending);
  });
  return { tokenUrl, clientId, clientSecret, scope: keys.get('oauth.scope') };
}
