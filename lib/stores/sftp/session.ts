import { once } from 'node:events';
import { connect } from 'node:net';
import type { SFTPWrapper } from 'ssh2';
import SftpClient from 'ssh2-sftp-client';
import type { Location } from '../../config/model.ts';
import { AgentError, messageOf, networkError, terminal, transient } from '../../data/errors.ts';
import { keyText } from '../key-text.ts';
import { Line, type Remote } from '../line.ts';
import type { StoreMemory } from '../store.ts';
import { algorithmsOf, mismatchAdvice } from './algorithms.ts';
import { HostKeyCheck } from './host-key.ts';

export interface Session {
  line: Line;
  client: SftpClient;
  /** The protocol's own requests, of which many can be under way at once. */
  channel: SFTPWrapper;
}

export async function openSession(
  location: Location,
  remote: Remote,
  memory?: StoreMemory,
): Promise<Session> {
  const { host, port = 22, prefix, user, password } = location;
  if (!user) throw terminal(`SFTP needs a user. Set ${prefix}.userid.`, { step: 'login' });
  const privateKey = location.privateKey && (await keyText(location.privateKey, `${prefix}.private.key`));
  const hostKey = await HostKeyCheck.prepare(location, memory);

  const line = new Line(remote);
  // Our own socket: the client can only end a connection politely, which a silent server never answers.
  const sock = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 });
  line.onCut(() => sock.destroy());
  sock.on('error', (error) => line.cut(networkError(error, remote.name) ?? error));
  sock.on('close', () => line.cut(transient(`${remote.name} closed the connection.`, { step: 'tcp' })));

  // The default callbacks print to the console.
  const client = new SftpClient('sftp', { error: () => {}, end: () => {}, close: () => {} });
  client.on('keyboard-interactive', (...question: unknown[]) => {
    const [prompts, answer] = question.slice(3) as [unknown[], (answers: unknown[]) => void];
    answer(prompts.map(() => password));
  });
  try {
    await line.wait(once(sock, 'connect'));
    const login = client.connect({
      sock,
      username: user,
      password,
      privateKey,
      passphrase: location.privateKeyPassphrase ?? password,
      tryKeyboard: password !== undefined,
      readyTimeout: 0,
      algorithms: algorithmsOf(location, hostKey.algorithms),
      // Must stay synchronous: ssh2 takes a promise for a yes.
      hostVerifier: (key: Buffer) => {
        const refusal = hostKey.refusal(key);
        if (refusal) line.cut(refusal);
        return !refusal;
      },
    });
    const channel = await line.wait(login);
    await hostKey.remember();
    return { line, client, channel };
  } catch (error) {
    line.cut();
    throw error instanceof AgentError ? error : loginError(error, location, remote.name);
  }
}

function loginError(error: unknown, location: Location, server: string): AgentError {
  const { prefix, user } = location;
  const reason = messageOf(error).replace(/^\w+: /, '');
  const details = { cause: error, step: 'login' } as const;
  if (/authentication/i.test(reason)) {
    const fix = `Check ${prefix}.userid, and ${prefix}.password or ${prefix}.private.key.`;
    return terminal(`${server} refused the login of ${user}. ${fix}`, details);
  }
  if (/privateKey/.test(reason)) {
    const fix = `It must be a private key in OpenSSH or PEM form; its passphrase goes in ${prefix}.private.key.passphrase.`;
    return terminal(`Cannot use ${prefix}.private.key (${reason}). ${fix}`, details);
  }
  if (/no matching/i.test(reason)) {
    const fix = mismatchAdvice(reason, location);
    return terminal(`No secure connection to ${server}: ${reason}. ${fix}`, { cause: error, step: 'tls' });
  }
  return (
    networkError(error, server) ?? transient(`Cannot connect to ${server}: ${reason}.`, { cause: error })
  );
}
