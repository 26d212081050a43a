import { embeddedSecrets, isLoginPlace, secretsIn } from './embedded-secrets.ts';
import { decrypt, isEncrypted, isVendorEncrypted } from './encryption.ts';
import type { Entry } from './entries.ts';
import type { EntryIndex } from './entry-index.ts';
import { password } from './keys/value-types.ts';
import { BadValue, type Problems } from './problems.ts';
import type { Redactor } from './redactor.ts';
import { fieldOf, findReferences, type Reference, replaceReferences } from './references.ts';

/** All that a configuration is built from, apart from fetched secrets. */
export interface Origin {
  home: string;
  file: string;
  entries: EntryIndex;
  env: Record<string, string | undefined>;
  passwordsOptional?: boolean;
  localKey: Buffer | undefined;
  redactor: Redactor;
}

/** Secrets by id; `later` leaves references standing, and `never` refuses them. */
export type Secrets = Map<string, string> | 'later' | 'never';

/** Gives values with their references replaced, and remembers which entries were asked for. */
export class Reader {
  readonly origin: Origin;
  readonly problems: Problems;
  readonly used = new Set<Entry>();
  readonly #secrets: Secrets;

  constructor(origin: Origin, problems: Problems, secrets: Secrets) {
    this.origin = origin;
    this.problems = problems;
    this.#secrets = secrets;
  }

  /** Whether the value refers to a secret that has not been fetched. */
  waits(entry: Entry): boolean {
    return this.#pending(entry.value);
  }

  #pending(text: string): boolean {
    return this.#secrets === 'later' && /\$\{secret:/i.test(text);
  }

  /** Has `config.redact` mask this, unless it is only a reference so far. */
  conceal(secret: string | undefined): void {
    if (secret && !this.#pending(secret)) this.origin.redactor.add(secret);
  }

  /** Gives undefined for a value that is empty, or faulty, which it reports. */
  read<T>(entry: Entry, parse: (text: string) => T): T | undefined {
    return this.#attempt(entry, () => {
      const text = this.#expand(entry, (_, value) => value);
      return text === '' ? undefined : parse(text);
    });
  }

  /**
   * As `read`, for a URL. A referenced user or password may hold any character, so the parser
   * sees a plain word in its place, which is exchanged for the value in the result.
   */
  readUrl<T>(entry: Entry, parse: (text: string) => T): T | undefined {
    const hidden: string[] = [];
    const hide = ({ index, text }: Reference, value: string): string => {
      const login = isLoginPlace(entry.value.slice(0, index), entry.value.slice(index + text.length));
      return login || value === text ? `hidden${hidden.push(value)}reference` : value;
    };
    const reveal = (_: string, value: unknown): unknown =>
      typeof value === 'string'
        ? value.replace(/hidden(\d+)reference/g, (word, number: string) => hidden[Number(number) - 1] ?? word)
        : value;
    return this.#attempt(
      entry,
      () => JSON.parse(JSON.stringify(parse(this.#expand(entry, hide))), reveal) as T,
    );
  }

  #attempt<T>(entry: Entry, work: () => T): T | undefined {
    this.used.add(entry);
    let checked = false;
    try {
      this.#expand(entry, (_, value) => value);
      checked = true;
      return work();
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      if (!checked) this.problems.fault(entry, error.message);
      else if (!this.waits(entry)) this.problems.fault(entry, quote(entry) + error.message);
      return undefined;
    }
  }

  #expand(entry: Entry, place: (reference: Reference, value: string) => string): string {
    const { value, declared } = entry;
    const { redactor, localKey } = this.origin;
    if (isVendorEncrypted(value)) {
      throw new BadValue(
        "The old agent encrypted this value with its vendor's key. Enter the password again; `integration-agent encrypt` can then protect it.",
      );
    }
    if (isEncrypted(value)) {
      const clear = decrypt(value, localKey);
      for (const secret of [clear, ...embeddedSecrets(clear)]) redactor.add(secret);
      return clear;
    }
    const keepsSpaces = declared.type === password;
    const written = keepsSpaces && findReferences(value).length === 0 ? value + entry.trailingSpace : value;
    const expanded = replaceReferences(written, (reference) =>
      place(reference, this.#resolve(reference, entry)),
    );
    for (const secret of secretsIn(expanded, declared)) this.conceal(secret);
    return keepsSpaces || written === expanded ? expanded : expanded.trim();
  }

  #resolve(reference: Reference, entry: Entry): string {
    if (reference.kind === 'env') {
      const value = this.origin.env[reference.name];
      if (typeof value === 'string') return value;
      if (this.origin.passwordsOptional && entry.declared.type === password) return reference.text;
      throw new BadValue(
        `The environment variable ${reference.name} is not set. Set it, or write the value here.`,
      );
    }
    if (this.#secrets === 'never' || entry.declared.early) {
      throw new BadValue('This key is needed before any secret is fetched. Write its value, or ${env:NAME}.');
    }
    if (this.#secrets === 'later') return reference.text;
    const value = fieldOf(this.#secrets.get(reference.name) ?? '', reference);
    if (value === '') throw new BadValue(`The secret ${reference.name} is empty. Give it a value.`);
    this.origin.redactor.add(value);
    return value;
  }
}

function quote({ value, declared }: Entry): string {
  if (declared.secret || declared.mayHoldSecret || value.length > 80) return '';
  const comment = /\s[#!]/.test(value) ? ' A comment needs a line of its own.' : '';
  if (/^(["']).*\1$/.test(value))
    return `${value} is not valid. Quotes are part of a value, so remove them. `;
  return `${JSON.stringify(value)} is not valid.${comment} `;
}
