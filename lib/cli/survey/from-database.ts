import { existsSync } from 'node:fs';
import { encrypt } from '../../config/encryption.ts';
import { parseConfig } from '../../config/load.ts';
import { BadValue, ConfigError } from '../../config/problems.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { BadRequest } from '../../engine/request.ts';
import type { Session } from '../session.ts';
import { readSecret } from '../terminal/secret-prompt.ts';
import { sourceKeysOf, type SourceKeys } from './login.ts';
import { sourceLines, surveyedProperties } from './properties.ts';
import { survey, type SurveyedTable } from './survey.ts';

const ANY_SCENARIO = `agent-id=init
client=init
destination.none.transport=file
destination.none.url=none
scenario.main.tables=*
scenario.main.tables.destinations=none
`;

/** A properties file for the database at this URL. Its secrets are encrypted under the home's key. */
export async function fromDatabase(
  session: Session,
  agentId: string,
  { url, ask }: { url: string; ask?: boolean },
): Promise<{ properties: string; tables: SurveyedTable[]; usesKey: boolean }> {
  const { home, file, shell } = session;
  if (existsSync(file)) throw new BadRequest(`${file} is there already. Name a new file with --config.`);
  const { open, secret } = keysOf(url, home);
  if (ask) secret.password = await readSecret(shell, 'Password (hidden): ');
  if (ask && secret.password === '')
    throw new BadRequest('No password was given. For a login that has none, leave out --ask.');
  const text = sourceLines({ ...open, ...secret }) + ANY_SCENARIO;
  const { config } = await parseConfig(text, { home, file: '--from', env: shell.env }).catch(
    (error: unknown) => {
      if (!(error instanceof ConfigError)) throw error;
      throw new BadRequest(error.faults.map(({ message }) => `--from: ${message}`).join('\n'));
    },
  );
  const warn = (message: string): void => session.warn(config.redact(message));
  const found = await survey(config.scenarios[0]!.tables!.connection, warn).catch((error: unknown) => {
    // There is no file yet in which to set a key.
    const message = messageOf(error).replace('Set source.password.', 'Add --ask to type it.');
    throw terminal(config.redact(message));
  });
  found.tables.flatMap(({ warnings }) => warnings).forEach(warn);

  const source = { ...open };
  for (const [ending, value] of Object.entries(secret)) source[ending] = await encrypt(home, value);
  const properties = surveyedProperties(agentId, source, found);
  return { properties, tables: found.tables, usesKey: Object.keys(secret).length > 0 };
}

function keysOf(url: string, home: string): SourceKeys {
  try {
    return sourceKeysOf(url, home);
  } catch (error) {
    throw error instanceof BadValue ? new BadRequest(`--from: ${error.message}`) : error;
  }
}
