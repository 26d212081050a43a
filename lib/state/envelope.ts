import { terminal, type AgentError } from '../data/errors.ts';
import { STATE_FORMAT_VERSION } from './records.ts';
import type { Key, StoredRecord } from './store.ts';

// The stored form of a record, the same in every store.

export function wrap(key: Key, value: object): string {
  return `${JSON.stringify({ version: STATE_FORMAT_VERSION, key, value })}\n`;
}

/** `place` tells the user where the record is kept. */
export function unwrap<T>(text: string, place: string): StoredRecord<T> {
  let record: { version?: unknown; key?: unknown; value?: unknown } | null;
  try {
    record = JSON.parse(text.trim());
  } catch (cause) {
    throw damaged(place, cause);
  }
  const { version, key, value } = record ?? {};
  if (typeof version === 'number' && version > STATE_FORMAT_VERSION) {
    throw terminal(
      `The state in ${place} was written by a newer release (format ${version}; this release reads ` +
        `up to ${STATE_FORMAT_VERSION}). Upgrade the agent.`,
    );
  }
  if (typeof version !== 'number' || !Array.isArray(key) || typeof value !== 'object' || value === null) {
    throw damaged(place);
  }
  return { key, value: value as T };
}

export function damaged(place: string, cause?: unknown): AgentError {
  return terminal(
    `The state in ${place} is damaged or missing. Restore it from a backup, or remove it and then give ` +
      `the dataset a position with "state set" or "state reset".`,
    { cause },
  );
}

export function checkBlobName(name: string): string {
  if (!/^[A-Za-z0-9-]+$/.test(name))
    throw terminal(`${JSON.stringify(name)} is not the name of a state blob.`);
  return name;
}
