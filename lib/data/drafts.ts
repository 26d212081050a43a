/** Temporary files and folders whose names tell who made them, so that what a killed process left can go at once. */
import { createHash, randomBytes } from 'node:crypto';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isKnownDead, thisProcess, type ProcessIdentity } from './process-identity.ts';

const DRAFT = /^\.integration-agent-(?<place>[\da-f]{12})-(?<pid>\d+)-(?<started>\d+)?-[\da-f]{12}$/;
/** For a maker on another machine, in another container or from before a reboot. */
const ABANDONED_AFTER_MS = 86_400_000;

let ownStart: string | undefined;

export function draftName(): string {
  ownStart ??= startOfName(thisProcess());
  return `${ownStart}-${randomBytes(6).toString('hex')}`;
}

/** Leaves anything that is no draft, or whose maker may still be at work. */
export function removeIfAbandoned(folder: string, name: string): void {
  const maker = DRAFT.exec(name)?.groups;
  if (!maker) return;
  const self = thisProcess();
  const path = join(folder, name);
  try {
    const isAbandoned =
      maker.place === placeOf(self)
        ? isKnownDead({ ...self, pid: Number(maker.pid), started: maker.started })
        : Date.now() - statSync(path).mtimeMs > ABANDONED_AFTER_MS;
    if (isAbandoned) rmSync(path, { recursive: true });
  } catch {
    // It has just gone, or belongs to another user.
  }
}

function startOfName(maker: ProcessIdentity): string {
  return `.integration-agent-${placeOf(maker)}-${maker.pid}-${maker.started ?? ''}`;
}

function placeOf({ host, realm }: ProcessIdentity): string {
  return createHash('sha256').update(`${host} ${realm}`).digest('hex').slice(0, 12);
}
