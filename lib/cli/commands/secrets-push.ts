import { chmod, chown, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Entry } from '../../config/entries.ts';
import { parseConfig } from '../../config/load.ts';
import type { AgentConfig } from '../../config/model.ts';
import { decodeProperties, encodeProperties, replaceValues } from '../../config/properties.ts';
import { replaceReferences } from '../../config/references.ts';
import { envReferences, localSecrets, writtenEntries, type LocalSecret } from '../../config/secrets.ts';
import { decodeXml } from '../../config/xml/library.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { BadRequest } from '../../engine/request.ts';
import { secretName } from '../../lambda/deployment/names.ts';
import { SecretStore } from '../aws/secret-store.ts';
import type { Outcome, Session } from '../session.ts';
import { PLACEHOLDER_CLIENT } from '../starter.ts';
import { marks } from '../terminal/text.ts';

/** A key whose whole value goes into a secret. */
interface Move {
  entry: Entry;
  name: string;
  value: string;
}

export async function pushSecrets(session: Session): Promise<Outcome> {
  const config = await session.config();
  const { env } = session.shell;
  const moves = await movesFor(config, env);
  if (moves.length > 0) {
    refusePlaceholder(config);
    const { home, file, text } = config;
    const xmlFiles = Object.entries(config.files).map(([key, old]) => ({
      key,
      path: resolve(home, key),
      old,
    }));
    const files = Object.fromEntries(xmlFiles.map(({ key, path, old }) => [key, edit(old, moves, path)]));
    await parseConfig(edit(text, moves), { home, file, env, files });
    // The file changes only once every secret is stored, so a failure loses none.
    const store = new SecretStore(config);
    for (const { name } of moves) await store.refuseForeign(name);
    for (const { name, value } of moves) await store.put(name, value);
    await rewrite(file, text, moves);
    for (const { path, old } of xmlFiles) await rewrite(path, old, moves, path);
  }

  const secrets = moves.map(({ entry, name }) => ({ key: entry.key, secret: name }));
  return {
    ok: true,
    json: { secrets },
    print(out) {
      for (const { key, secret } of secrets) out.line(marks.good, ` ${key} is now in ${secret}`);
      if (secrets.length === 0) out.line(marks.idle, ' The file holds no secret.');
    },
  };
}

function refusePlaceholder({ client }: AgentConfig): void {
  if (client.toLowerCase() !== PLACEHOLDER_CLIENT.toLowerCase()) return;
  throw new BadRequest(
    `client is still "${client}", so these secrets would have the names of every other such agent's. Nothing was pushed. ` +
      'Set client to a name of your own. If a stack is deployed under this one, keep it, store the password in ' +
      'Secrets Manager yourself, and write ${secret:NAME} in its place.',
  );
}

async function movesFor(config: AgentConfig, env: NodeJS.ProcessEnv): Promise<Move[]> {
  const placeOf = ({ key, line }: { key: string; line: number }): string => `${line}:${key}`;
  // Two scenarios may share an XML file, and then share its secrets.
  const entries = [
    ...new Map(writtenEntries(config).map((entry) => [`${entry.start}:${entry.file}`, entry])).values(),
  ];
  const local = new Map(localSecrets(config).map((secret) => [placeOf(secret), secret]));
  const fromEnv = new Set(
    envReferences(config)
      .filter(({ secret }) => secret)
      .map(placeOf),
  );
  const moves = entries
    .filter((entry) => local.has(placeOf(entry)) || fromEnv.has(placeOf(entry)))
    .map(async (entry) => {
      const isOverridden = entries.findLast(({ canonical }) => canonical === entry.canonical) !== entry;
      const name = secretName(
        config.client,
        isOverridden ? `${entry.canonical}.line-${entry.line}` : entry.canonical,
      );
      return { entry, name, value: await clearValue(entry, local.get(placeOf(entry)), env) };
    });
  return Promise.all(moves);
}

async function clearValue(
  entry: Entry,
  secret: LocalSecret | undefined,
  env: NodeJS.ProcessEnv,
): Promise<string> {
  if (secret?.form === 'encrypted') return secret.value;
  if (secret?.form === 'key-file') {
    return readFile(secret.value, 'utf8').catch((error: unknown) => {
      throw new BadRequest(`${entry.key}: cannot read its key: ${messageOf(error)}. Nothing was pushed.`);
    });
  }
  const value = replaceReferences(secret?.value ?? entry.value, ({ kind, name }) => {
    if (kind === 'env') return env[name] ?? '';
    throw new BadRequest(
      `${entry.key} holds both a password and a reference to a secret. Make the password a reference too.`,
    );
  });
  if (value === '')
    throw new BadRequest(
      `${entry.key} is empty here, and a secret cannot be. Set its variable, or remove the key.`,
    );
  return value;
}

/** Puts in the references of the properties file, or of one XML file. They hold nothing that XML must escape. */
function edit(text: string, moves: Move[], xmlFile?: string): string {
  const own = moves.filter(({ entry }) => entry.file === xmlFile);
  return replaceValues(
    text,
    own.map(({ entry, name }) => ({ ...entry, value: `\${secret:${name}}` })),
  );
}

/** In one step, with the file's own encoding, mode and owner: the service may run as another account. */
async function rewrite(path: string, old: string, moves: Move[], xmlFile?: string): Promise<void> {
  const file = await realpath(path);
  const bytes = await readFile(file);
  const { text, encoding } = decodeProperties(bytes);
  const edited = edit(text, moves, xmlFile);
  if (edited === text) return;
  if ((xmlFile ? decodeXml(bytes) : text) !== old)
    throw terminal(`${file} was edited meanwhile, and is left as it is. Push again.`);
  const draft = `${file}.${process.pid}.tmp`;
  const { mode, uid, gid } = await stat(file);
  try {
    await writeFile(draft, encodeProperties(edited, encoding), { mode: 0o600, flush: true });
    // Only root may give a file away.
    await chown(draft, uid, gid).catch(() => {});
    await chmod(draft, mode);
    await rename(draft, file);
  } finally {
    await rm(draft, { force: true });
  }
}
