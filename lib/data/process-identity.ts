import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from './errors.ts';

export interface ProcessIdentity {
  pid: number;
  host: string;
  /** Where the pid has its meaning: on Linux, one boot of one machine and one container. */
  realm: string;
  /** On Linux, tells the process from a later one with the same pid. */
  started?: string;
}

export function thisProcess(): ProcessIdentity {
  const boot = fromKernel(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim());
  const container = fromKernel(() => readlinkSync('/proc/self/ns/pid'));
  const realm = [process.platform, boot, container].join(' ').trim();
  return { pid: process.pid, host: hostname(), realm, started: statusOf(process.pid)?.started };
}

/** False whenever we cannot tell, as for a process on another machine that shares the disk. */
export function isKnownDead({ pid, host, realm, started }: ProcessIdentity): boolean {
  const self = thisProcess();
  if (host !== self.host || realm !== self.realm) return false;
  const status = statusOf(pid);
  if (status) return status.zombie || status.started !== started;
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

function statusOf(pid: number): { zombie: boolean; started?: string } | undefined {
  const stat = fromKernel(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The fields follow the program's name, which may hold spaces and parentheses.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields && { zombie: fields[0] === 'Z', started: fields[19] };
}

function fromKernel(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
