import { FORMAT_KEYS } from './keys/endpoint-keys.ts';
import { isFormatParameter } from './keys/format-parameters.ts';
import { type KnownKey, lookUpKey, nearestKey } from './keys/lookup.ts';
import { sql } from './keys/value-types.ts';
import type { Problems } from './problems.ts';
import { parseProperties, type Property } from './properties.ts';

/** `file` is set for a value that comes from an XML file. */
export type Entry = Property & KnownKey & { file?: string };

const MAX_KEY_LENGTH = 500;
const MAX_UNKNOWN_KEYS = 200;

/** The file's known keys, in order, repeats and empty values included. */
export function readEntries(text: string, problems: Problems): Entry[] {
  let unknown = 0;
  return parseProperties(text).flatMap((property) => {
    if (property.key.length > MAX_KEY_LENGTH) {
      problems.fault(
        { line: property.line },
        `A key has at most ${MAX_KEY_LENGTH} characters. Write key=value.`,
      );
      return [];
    }
    const known = lookUpKey(property.key);
    if (known) return [{ ...property, ...known }];
    if (++unknown <= MAX_UNKNOWN_KEYS) reportUnknown(property, problems);
    else if (unknown === MAX_UNKNOWN_KEYS + 1) {
      problems.fault(
        { line: property.line },
        `Over ${MAX_UNKNOWN_KEYS} keys are unknown. Check that this is the right file.`,
      );
    }
    return [];
  });
}

/** The entries in force: the last of each key, unless it is empty. */
export function entriesInForce(entries: Entry[], problems: Problems): Entry[] {
  const last = new Map<string, Entry>();
  for (const entry of entries) {
    const earlier = last.get(entry.canonical);
    if (earlier?.value && earlier.value !== entry.value) {
      problems.warn(
        entry,
        `Line ${earlier.line} gives this key another value, and this later one wins. Remove one.`,
      );
    }
    last.set(entry.canonical, entry);
  }
  const inForce = [...last.values()].filter(({ value }) => value !== '');
  for (const entry of inForce) {
    checkEscapes(entry, problems);
    checkShellHabits(entry, problems);
  }
  return inForce;
}

function checkEscapes(entry: Entry, problems: Problems): void {
  if (entry.badEscape) {
    problems.fault(
      entry,
      'A \\u needs four hex digits after it. For a backslash write \\\\, or / in a path.',
    );
  } else if (entry.lostBackslash) {
    problems.warn(
      entry,
      'A single backslash is lost when this value is read. Write \\\\ for one, or / in a path.',
    );
  }
}

/** These would fail only at the login, with no hint of why. */
function checkShellHabits(entry: Entry, problems: Problems): void {
  const { value, declared } = entry;
  if (declared.type !== sql && /\$\{[A-Za-z_]\w*\}/.test(value))
    problems.warn(entry, '${NAME} is taken as plain text. For an environment variable, write ${env:NAME}.');
  if (declared.secret && /^(["']).*\1$/.test(value))
    problems.warn(entry, 'The quotes are part of the value. Remove them, unless they are meant.');
}

function reportUnknown(property: Property, problems: Problems): void {
  const { key, line } = property;
  const nearest = nearestKey(key);
  if (/^(scenario|destination|file\.source)\./.test(key)) {
    // A key typed with no separator runs on into its value.
    const shown = key.replace(/(password|passphrase|secret)[^]{3,}$/i, '$1…');
    problems.fault({ line, key: shown }, `Unknown key. ${fixFor(shown, property.value)}`);
  } else if (nearest.edits <= 3 && key.length > nearest.edits * 2) {
    problems.warn(property, `Unknown key, ignored. Did you mean ${nearest.key}?`);
  } else if (property.value && /^[a-z][\w-]*(\.[\w-]+)+$/i.test(key)) {
    problems.warn(property, 'Unknown key, ignored. Remove it, or look it up in docs/reference.md.');
  } else {
    // Such a line may be the rest of a password or a private key, so it is not quoted.
    const fix = 'If it belongs to the value above, end the line before it with \\ and nothing after that.';
    problems.warn({ line }, `This line sets no known key, and is ignored. ${fix}`);
  }
}

function fixFor(key: string, value: string): string {
  const holdsRestOfKey = /^([\w ]+|[^\s=]+)\.[a-z.]+ *=/i.test(value);
  if (holdsRestOfKey) return 'Write a space in a name as \\u0020.';
  const nearest = nearestKey(key);
  const isParameter = isFormatParameter(key.slice(key.lastIndexOf('.') + 1)) && nearest.edits > 3;
  if (!isParameter && !Object.keys(FORMAT_KEYS).some((ending) => key.endsWith(`.format.${ending}`)))
    return `Did you mean ${nearest.key}?`;
  const scenario = /^scenario\.[^.]+/.exec(key)?.[0] ?? 'scenario.NAME';
  return `A format is set for a whole scenario, in ${scenario}.format.connector and ${scenario}.format.connector.params.`;
}
