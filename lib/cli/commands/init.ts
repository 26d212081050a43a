import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { KEY_FILE } from '../../config/encryption.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { displayName } from '../../databases/dialect.ts';
import { BadRequest } from '../../engine/request.ts';
import { cdkSettings } from '../aws/cdk-settings.ts';
import { writeNewFile } from '../new-file.ts';
import type { Outcome, Session } from '../session.ts';
import { starterProperties } from '../starter.ts';
import { marks, shellQuoted } from '../terminal/text.ts';

export async function init(
  session: Session,
  { from, ask }: { from?: string; ask?: boolean },
): Promise<Outcome> {
  if (ask && from === undefined) throw new BadRequest('--ask is for the password of --from. Add --from URL.');
  const agentId = randomUUID();
  const surveyed =
    from === undefined
      ? undefined
      : await (await import('../survey/from-database.ts')).fromDatabase(session, agentId, { url: from, ask });
  const tables = surveyed?.tables.map(({ table, dataset, watermark, warnings }) => ({
    table: displayName(table.name),
    dataset,
    watermark: watermark?.name,
    warnings,
  }));
  // The properties file will hold passwords.
  const files = [
    { path: session.file, content: surveyed?.properties ?? starterProperties(agentId), mode: 0o600 },
    { path: join(session.home, 'cdk.json'), content: cdkSettings(session.home, session.file), mode: 0o644 },
  ];
  const written: string[] = [];
  const kept: string[] = [];
  for (const { path, content, mode } of files)
    ((await create(path, content, mode)) ? written : kept).push(path);

  return {
    ok: true,
    json: { written, kept, tables },
    print(out) {
      if (tables) {
        const rows = tables.map(({ table, watermark }) => [table, watermark ?? 'none: copied in full']);
        out.table([{ title: 'table' }, { title: 'watermark' }], rows);
        out.line();
      }
      for (const path of written) out.line(marks.good, ` Wrote ${path}`);
      for (const path of kept) out.line(marks.idle, ` Kept ${path}, which is there already`);
      if (surveyed?.usesKey) {
        const key = join(session.home, KEY_FILE);
        out.line(marks.notable, ` The password is encrypted under ${key}. Keep that out of version control.`);
      }
      out.line();
      if (tables) out.line('Check the watermarks and the destination in the properties file.');
      else if (written.includes(session.file))
        out.line('Enter your database and query in the properties file.');
      out.line(`Next: ${commandLine(session, 'check')}`);
    },
  };
}

/** As the user has to type it to reach the same program and the same file. */
function commandLine({ shell, flags }: Session, command: string): string {
  const places = (['home', 'config'] as const).flatMap((flag) => {
    const path = flags[flag];
    return path === undefined ? [] : [`--${flag}`, /^[\w./:-]+$/.test(path) ? path : shellQuoted(path)];
  });
  return [...(shell.env.npm_command === 'exec' ? ['npx'] : []), 'integration-agent', command, ...places].join(
    ' ',
  );
}

function create(path: string, content: string, mode: number): Promise<boolean> {
  return writeNewFile(path, content, mode).catch((cause: unknown) => {
    throw terminal(`Cannot write ${path}: ${messageOf(cause)}. Choose another place with --home.`, { cause });
  });
}
