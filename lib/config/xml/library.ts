import { readFileSync, statSync } from 'node:fs';
import { extname, relative } from 'node:path';
import { codeOf, messageOf } from '../../data/errors.ts';
import { decodeSingleBytes } from '../../data/single-byte-text.ts';
import type { Place, Problems } from '../problems.ts';
import { decodeProperties } from '../properties.ts';
import { BadXml, parseElements, type Element } from './element.ts';
import { localPath } from './paths.ts';

const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MARKS_OF_DEFINITION = 'name script sources destinations execute beforetasks tasks aftertasks'.split(
  ' ',
);

export interface Shelf {
  home: string;
  problems: Problems;
  /** If set, the texts come from here and not from the disk. */
  given?: Record<string, string>;
  /** Takes the text of each file that is read. Both are by the path from the home, with `/`. */
  read: Record<string, string>;
}

/** The files of one job, and the scenarios that are defined in them. */
export class Library {
  readonly #shelf: Shelf;
  readonly #roots = new Map<string, Element | undefined>();
  readonly #definitions = new Map<Element, Element[]>();

  constructor(shelf: Shelf) {
    this.#shelf = shelf;
  }

  /** Gives the root element, or reports why there is none. */
  open(file: string, namedAt: Place): Element | undefined {
    if (!this.#roots.has(file)) this.#roots.set(file, this.#parse(file, namedAt));
    return this.#roots.get(file);
  }

  /** The definitions in an element, at any depth, itself included. */
  definitionsIn(element: Element): Element[] {
    if (!this.#definitions.has(element)) {
      const inner = [...element.children, ...this.#embeddedIn(element)].flatMap((each) =>
        this.definitionsIn(each),
      );
      this.#definitions.set(element, isDefinition(element) ? [element, ...inner] : inner);
    }
    return this.#definitions.get(element)!;
  }

  /** Those that are not part of another. */
  outermostIn(element: Element): Element[] {
    const all = this.definitionsIn(element);
    const inner = new Set(all.flatMap((each) => this.definitionsIn(each).slice(1)));
    return all.filter((each) => !inner.has(each));
  }

  /** The definition that a `<scenario>` of an `<execute>` stands for. */
  resolve(reference: Element, isTopLevel: boolean): Element | undefined {
    const name = reference.attribute('name');
    const [own] = this.definitionsIn(reference);
    if (own) return own;
    if (!name) {
      reference.fault('It names no scenario. Add name="…".');
      return undefined;
    }

    const roots = [this.#roots.get(reference.place.file), this.#roots.values().next().value];
    const known = [...new Set(roots)].flatMap((root) => (root ? this.definitionsIn(root) : []));
    const named = known.find((each) => ['name', 'script'].some((tag) => bare(each.text(tag)) === bare(name)));
    if (named) return named;

    const file = localPath(extname(name) ? name : `${name}.xml`, this.#shelf.home, 'data/scenario');
    const [sole, second] = isTopLevel ? this.outermostIn(roots[0]!) : [];
    if (sole && !second && !this.#exists(file)) return sole;
    const root = this.open(file, reference.place);
    const [first] = root ? this.definitionsIn(root) : [];
    if (root && !first) root.fault('This file defines no scenario. Export the scenario again.');
    return first;
  }

  /** A scenario may be written as the text of an element. */
  #embeddedIn({ content, place }: Element): Element[] {
    const root =
      /^\s*<[^]*<\/scenario\s*>/i.test(content) && this.#elementsOf(content, place.file, place.line);
    return root ? [root] : [];
  }

  #parse(file: string, namedAt: Place): Element | undefined {
    const { problems, given, read } = this.#shelf;
    const key = this.#keyOf(file);
    read[key] = '';
    try {
      const text = given ? given[key] : readText(file);
      if (text?.trim() === '') throw new Error('it is empty');
      if (text !== undefined) return this.#elementsOf((read[key] = text), file, 1);
      problems.fault(namedAt, `There is no file ${file}. Check the name, or copy the file there.`);
    } catch (error) {
      problems.fault(namedAt, `Cannot read ${file}: ${messageOf(error)}.`);
    }
    return undefined;
  }

  #elementsOf(text: string, file: string, firstLine: number): Element | undefined {
    try {
      return parseElements(text, file, this.#shelf.problems, firstLine);
    } catch (error) {
      if (!(error instanceof BadXml)) throw error;
      this.#shelf.problems.fault({ file, line: error.line }, error.message);
      return undefined;
    }
  }

  #exists(file: string): boolean {
    const { given } = this.#shelf;
    return given ? this.#keyOf(file) in given : statSync(file, { throwIfNoEntry: false }) !== undefined;
  }

  #keyOf(file: string): string {
    return relative(this.#shelf.home, file).replaceAll('\\', '/');
  }
}

function isDefinition(element: Element): boolean {
  return (
    element.is('scenario') &&
    element.children.some((child) => MARKS_OF_DEFINITION.some((tag) => child.is(tag)))
  );
}

function bare(name: string | undefined): string | undefined {
  return name?.toLowerCase().replace(/\.xml$/, '');
}

function readText(file: string): string | undefined {
  try {
    if (statSync(file).size > MAX_FILE_BYTES) throw new Error('an XML scenario has at most 4 MB');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
  return decodeXml(readFileSync(file));
}

/** The text has as many characters as `decodeProperties` gives, so a place in one is the same in the other. */
export function decodeXml(bytes: Buffer): string {
  const { text, encoding } = decodeProperties(bytes);
  if (encoding !== 'latin1') return text;
  const declared = /^\s*<\?xml[^>]*encoding=["']((?:iso-8859|windows)-\d+)/i.exec(text)?.[1];
  return decodeSingleBytes(bytes, declared);
}
