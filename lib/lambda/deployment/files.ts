import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute, relative, sep } from 'node:path';
import type { AgentConfig } from '../../config/model.ts';
import { PATH_PARAMETER } from '../../config/urls/database-url.ts';
import { licensesIn } from '../../monitoring/license.ts';
import { allEndpoints } from './endpoints.ts';
import { EFS_MOUNT } from './names.ts';

/** EFS, the layers, and the runtime's own certificates. */
const LAMBDA_FOLDERS = [EFS_MOUNT, '/opt', '/var/runtime', '/etc/pki'];

interface NeededFile {
  key: string;
  path: string;
}

/** The certificates and licences that the configuration names, and that must go into the deployment. */
export function neededFiles(config: AgentConfig): NeededFile[] {
  const { connections, places } = allEndpoints(config);
  const named = [
    ...connections.flatMap(({ prefix, parameters }) =>
      Object.entries(parameters)
        .filter(([name]) => PATH_PARAMETER.test(name))
        .map(([, path]) => ({ key: `${prefix}.url`, path })),
    ),
    ...places.map(({ location }) => ({ key: `${location.prefix}.tls.ca.file`, path: location.caFile ?? '' })),
    ...licenseFiles(config).map((path) => ({ key: 'license.public.key', path })),
  ];
  return named.filter(
    ({ path }) => isAbsolute(path) && (isInside(config.home, path) || !isOnLambda(path, LAMBDA_FOLDERS)),
  );
}

export function whyNotShipped(home: string, { key, path }: NeededFile): string | undefined {
  if (!isInside(home, path)) return `Only files in the agent's home are deployed. Move ${path} there.`;
  if (!existsSync(path)) return `There is no file ${path}. Put it there, or correct the path.`;
  const content = readFileSync(path, 'latin1');
  const isPublic = key === 'license.public.key' || content.includes('BEGIN CERTIFICATE');
  if (isPublic && !content.includes('PRIVATE KEY')) return undefined;
  return `Only PEM certificates are deployed, never a key. Keep ${path} on EFS, and name it under ${EFS_MOUNT}.`;
}

/** On Windows, a path such as /mnt/agent has been given a drive and backslashes. */
export function isOnLambda(path: string, folders: string[]): boolean {
  const plain = path.replace(/^[a-z]:/i, '').replaceAll(sep, '/');
  return folders.some((folder) => `${plain}/`.startsWith(`${folder}/`));
}

function licenseFiles({ home, licensePublicKey }: AgentConfig): string[] {
  return licensePublicKey === undefined ? [] : [licensePublicKey, ...licensesIn(home)];
}

function isInside(home: string, path: string): boolean {
  const way = relative(home, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}
