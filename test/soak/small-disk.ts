import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, statfsSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { temporaryFolder } from '../support/servers.ts';

const OWN_MOUNTS = ['--user', '--map-root-user', '--mount'];
const MOUNT = 'mount -t tmpfs -o size=64m tmpfs "$0"';

/** Many containers forbid it. */
export const canMount = spawnSync('unshare', [...OWN_MOUNTS, 'sh', '-c', MOUNT, tmpdir()]).status === 0;

/** A file system that can really be filled. It needs no root, and goes with the process that holds it. */
export async function smallDisk() {
  const script = `${MOUNT} && cd "$0" && echo mounted && exec cat`;
  const holder = spawn('unshare', [...OWN_MOUNTS, 'sh', '-c', script, temporaryFolder()]);
  onTestFinished(() => void holder.kill());
  await once(holder.stdout, 'data');
  const folder = `/proc/${holder.pid}/cwd`;
  const ballast = join(folder, 'ballast');
  return {
    folder,
    fill(blocksLeft: number) {
      const { bavail, bsize } = statfsSync(folder);
      try {
        writeFileSync(ballast, Buffer.alloc((bavail - blocksLeft) * bsize));
      } catch (error: any) {
        // The service has taken some of the room meanwhile.
        if (error.code !== 'ENOSPC') throw error;
      }
    },
    free: () => rmSync(ballast),
  };
}
