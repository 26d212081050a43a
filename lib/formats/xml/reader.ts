import type { Cell } from '../../data/columns.ts';
import { utf8Of } from '../reading/encoding.ts';
import { LIMITS, TOO_MANY_COLUMNS, mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { datasetTable, readMetadata } from './dataset-reader.ts';
import { dataAttributes, findRowPath, holdsValues, outlineOf, type Outline } from './outline.ts';
import { parseXml } from './parser.ts';
import { refuseStyleSheets } from './writer.ts';

interface Element {
  attributes: Map<string, string>;
  children: Map<string, Element[]>;
  text: Cell;
}

interface Field {
  name: string;
  isList?: boolean;
  /** Undefined if the element lacks the field. */
  value(element: Element): Cell | undefined;
}

/** About what an element takes in memory beside its text. */
const ELEMENT_BYTES = 256;

export async function openTable(reading: Reading): Promise<Table> {
  refuseStyleSheets(reading.settings);
  const metadata = await readMetadata(reading);
  return metadata ? datasetTable(reading, metadata) : repeatedElementTable(reading);
}

/** Ordinary XML: each of a repeated element is a row, and its attributes and children are the columns. */
async function repeatedElementTable(reading: Reading): Promise<Table> {
  const { file, settings } = reading;
  const root = await outlineOf(reading);
  const path = root ? findRowPath(root, reading) : [];
  const fields = root && holdsValues(path.at(-1)!) ? fieldsOf(path.at(-1)!, []) : [];
  if (fields.length > LIMITS.columns) throw new BadFile(file.name, TOO_MANY_COLUMNS);
  const mostBytes = mostRowBytes(file.name);
  const place = (line: number) => `${file.name}, line ${line}`;

  async function* scan(): AsyncIterable<PlacedBatch> {
    if (fields.length === 0) return;
    const rows = new RowGatherer();
    const open: Element[] = [];
    /** How many of the open elements lie on the path. */
    let matched = 0;
    let rowLine = 0;
    let rowBytes = 0;
    const addText = (element: Element | undefined, text: string): void => {
      if (!element || text.trim() === '') return;
      if (element.text !== null)
        throw new BadFile(
          place(rowLine),
          'a value has an element in the middle of its text. Put it in CDATA',
        );
      if ((rowBytes += text.length) > mostBytes) throw new BadFile(place(rowLine), rowTooLarge(file.name));
      element.text = text.trim();
    };
    const pauses = parseXml(file.name, utf8Of(file, settings), {
      open(name, attributes, depth, line, before) {
        addText(open.at(-1), before);
        if (matched === depth - 1 && path[matched]?.name === name) matched++;
        if (matched < path.length) return;
        const element: Element = {
          attributes: new Map(dataAttributes(attributes)),
          children: new Map(),
          text: null,
        };
        const siblings = open.at(-1)?.children;
        if (!siblings) [rowLine, rowBytes] = [line, 0];
        else if (!siblings.get(name)?.push(element)) siblings.set(name, [element]);
        open.push(element);
      },
      close(_, text, depth) {
        const element = open.pop();
        if (matched === depth) matched--;
        if (!element) return;
        if ((rowBytes += ELEMENT_BYTES) > mostBytes)
          throw new BadFile(place(rowLine), rowTooLarge(file.name));
        addText(element, text);
        const cells = open.length === 0 ? fields.map((field) => field.value(element)) : [];
        if (!cells.some(Boolean)) return;
        cells.forEach((cell, column) => (cell === undefined ? rows.addMissing(column) : rows.addCell(cell)));
        rows.endRow(rowLine);
      },
    });
    for await (const _ of pauses) if (rows.isFull) yield rows.take();
    yield rows.take();
  }

  const hints = fields.map(({ isList }) => (isList ? 'json' : undefined));
  return {
    names: fields.map(({ name }) => name),
    ours: false,
    sparse: true,
    hints,
    decimalMark: 'probably point',
    scan,
    place,
  };
}

/** `address_city` for a nested element. One that repeats inside a row becomes a JSON array. */
function fieldsOf(outline: Outline, prefix: string[]): Field[] {
  const fields: Field[] = [...outline.attributes].map((name) => ({
    name: [...prefix, name].join('_'),
    value: ({ attributes }) => (attributes.has(name) ? attributes.get(name) || null : undefined),
  }));
  if (outline.hasText || outline.attributes.size + outline.children.size === 0) {
    fields.push({ name: prefix.join('_') || outline.name, value: (element) => element.text });
  }
  for (const [name, child] of outline.children) {
    if (child.repeats) {
      const value = ({ children }: Element) =>
        children.has(name)
          ? JSON.stringify(children.get(name)!.map((each) => plain(each, child)))
          : undefined;
      fields.push({ name: [...prefix, name].join('_'), isList: true, value });
      continue;
    }
    for (const field of fieldsOf(child, [...prefix, name])) {
      const value = ({ children }: Element): Cell | undefined => {
        const nested = children.get(name)?.[0];
        return nested && (isEmpty(nested) ? null : field.value(nested));
      };
      fields.push({ ...field, value });
    }
  }
  return fields;
}

/** `<address/>` says that there is no address, and so that each of its parts is NULL. */
function isEmpty({ attributes, children, text }: Element): boolean {
  return attributes.size + children.size === 0 && text === null;
}

function plain({ attributes, children, text }: Element, outline: Outline): unknown {
  if (outline.attributes.size + outline.children.size === 0) return text;
  const nested = [...children].map(([name, elements]) => {
    const child = outline.children.get(name)!;
    const values = elements.map((each) => plain(each, child));
    return [name, child.repeats ? values : values[0]];
  });
  return Object.fromEntries([...attributes, ...nested, ...(text === null ? [] : [['#text', text]])]);
}
