import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { codeOf, messageOf } from '../../data/errors.ts';
import { BadRequest } from '../../engine/request.ts';
import { allowsWork, checkLicense, generateKeys, issueLicense } from '../../monitoring/license.ts';
import { writeNewFile } from '../new-file.ts';
import type { Outcome, Session } from '../session.ts';
import { marks } from '../terminal/text.ts';

export async function keygen(session: Session, file: string): Promise<Outcome> {
  const { publicKey, privateKey } = generateKeys();
  const privateKeyFile = await writeNew(session, file, privateKey, 0o600);
  return {
    ok: true,
    json: { publicKey, privateKeyFile },
    print(out) {
      session.err.line(
        `Wrote the private key to ${privateKeyFile}. Keep it to yourself, and give each agent this line:`,
      );
      out.line(`license.public.key=${publicKey}`);
    },
  };
}

export async function issue(
  session: Session,
  name: string,
  { key, client, expires }: { key: string; client: string; expires: string },
): Promise<Outcome> {
  if (!/\.lic$/i.test(name)) throw new BadRequest('The agent looks for files that end in .lic. Name it so.');
  if (!/^\d{4}-/.test(expires) || new Date(expires).toJSON()?.slice(0, 10) !== expires) {
    throw new BadRequest('Give --expires as the last valid day, such as 2030-12-31.');
  }
  const text = await readFile(resolve(session.shell.cwd, key), 'utf8')
    .then((privateKey) => issueLicense({ client, expires }, privateKey))
    .catch((error: unknown) => {
      const cause = codeOf(error) ?? messageOf(error);
      throw new BadRequest(`Cannot sign with --key (${cause}). Name the file that \`license keygen\` wrote.`);
    });
  const file = await writeNew(session, name, text, 0o644);
  return {
    ok: true,
    json: { file, client, expires },
    print: (out) =>
      out.line(
        marks.good,
        ` Wrote ${file}, for ${client} through ${expires}. Put it into the home's license folder.`,
      ),
  };
}

export async function show(session: Session): Promise<Outcome> {
  const license = checkLicense(await session.config(), Date.now());
  const ok = allowsWork(license);
  return {
    ok,
    json: { license },
    print: (out) => out.line(ok ? marks.good : marks.bad, ` ${license.message}`),
  };
}

async function writeNew({ shell }: Session, name: string, text: string, mode: number): Promise<string> {
  const path = resolve(shell.cwd, name);
  const refuse = (cause: string): never => {
    throw new BadRequest(`Cannot write ${path}: ${cause}. Choose another name.`);
  };
  const isNew = await writeNewFile(path, text, mode).catch((error: unknown) => refuse(messageOf(error)));
  return isNew ? path : refuse('it is there already');
}
