import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { startDaemon } from './daemon.ts';
import { freePort } from './servers.ts';

const program = '/usr/sbin/sshd';

export const needsSshd = { installed: existsSync(program), hint: 'OpenSSH: apt-get install openssh-server' };

/** Starts a private SFTP server for the enclosing suite. The current user logs in with a new key, to `folder`. */
export function useSshd(...more: string[]) {
  const sshd = {
    port: 0,
    user: userInfo().username,
    folder: '',
    privateKeyFile: '',
    /** As in `known_hosts`, without the host. */
    hostKeys: { ed25519: '', ecdsa: '' },
    fingerprint: '',
    /** Open sessions live on, as they do when a system restarts its sshd. */
    restart: async () => {
      await stop?.();
      stop = await startDaemon(sshd.port, program, args);
    },
  };
  let home = '';
  let args: string[] = [];
  let stop: (() => Promise<void>) | undefined;

  beforeAll(async () => {
    home = mkdtempSync(join(tmpdir(), 'agent-sshd-'));
    const keygen = (...flags: string[]) => execFileSync('ssh-keygen', flags, { cwd: home, encoding: 'utf8' });
    keygen('-q', '-t', 'ed25519', '-N', '', '-f', 'login');
    for (const type of ['ed25519', 'ecdsa'] as const) {
      keygen('-q', '-t', type, '-N', '', '-f', type);
      sshd.hostKeys[type] = readFileSync(join(home, `${type}.pub`), 'utf8').trim();
    }
    sshd.fingerprint = keygen('-l', '-f', 'ed25519.pub').split(' ')[1]!;
    sshd.privateKeyFile = join(home, 'login');
    sshd.folder = join(home, 'files');
    sshd.port = await freePort();
    mkdirSync(sshd.folder);
    // Run as root, sshd needs this folder, which its service would have made.
    if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true });
    // Of two values for one setting, the first counts.
    const settings = [
      ...more,
      `ListenAddress=127.0.0.1:${sshd.port}`,
      `HostKey=${join(home, 'ed25519')}`,
      `HostKey=${join(home, 'ecdsa')}`,
      `AuthorizedKeysFile=${join(home, 'login.pub')}`,
      `Subsystem=sftp internal-sftp -d ${sshd.folder}`,
      `ForceCommand=internal-sftp -d ${sshd.folder}`,
      'DisableForwarding=yes',
      'PasswordAuthentication=no',
      'PidFile=none',
      'StrictModes=no',
      'UsePAM=no',
    ];
    args = ['-De', '-f', '/dev/null', ...settings.flatMap((each) => ['-o', each])];
    await sshd.restart();
  });
  afterAll(async () => {
    await stop?.();
    rmSync(home, { recursive: true, force: true });
  });

  return sshd;
}
