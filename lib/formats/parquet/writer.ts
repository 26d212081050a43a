import { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import type { Batches } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { refuseRepeatedNames } from '../column-names.ts';
import type { Bytes, FileContent, Format } from '../format.ts';
import { storeColumn } from '../stored-columns.ts';
import { TEXT_ENCODER, encoderFor, type ColumnEncoder } from './column-encoders.ts';
import { joinFooter, splitFooter, type FooterParts } from './footer-parts.ts';
import { COLUMNS_KEY, MISFITS_KEY, type Misfit } from './footer.ts';
import { rowGroups, type RowGroup } from './row-groups.ts';

const MOST_MISFITS = 100_000;

export function createFormat(): Format {
  return { extension: 'parquet', write };
}

async function* write(content: FileContent, batches: Batches): Bytes {
  refuseRepeatedNames(content);
  let file: ParquetFile | undefined;
  for await (const group of rowGroups(batches)) {
    file ??= new ParquetFile(content, group);
    yield await file.add(group);
  }
  yield* (file ?? new ParquetFile(content)).finish();
}

class ParquetFile {
  readonly #content: FileContent;
  readonly #encoders: ColumnEncoder[];
  readonly #output = new ByteWriter();
  readonly #writer: ParquetWriter;
  /** By row and column, because a column may be asked for twice. */
  readonly #misfits = new Map<string, Misfit>();
  /** The footer's entry for each row group so far. */
  readonly #groups: Uint8Array[] = [];
  #rows = 0;

  /** A column whose first values do not all fit its Parquet type is written as text. */
  constructor(content: FileContent, firstGroup?: RowGroup) {
    const { dataset, columns, warn } = content;
    this.#content = content;
    this.#encoders = columns.map(({ name, type }, index) => {
      const encoder = encoderFor(type);
      const misfit = firstGroup
        ?.cells(index)
        .find((cell) => cell !== null && encoder.encode(cell) === undefined);
      if (misfit === undefined) return encoder;
      warn(
        `${dataset}: column ${name} is written as text, because Parquet's ${type.kind} cannot hold all of its values.`,
      );
      return TEXT_ENCODER;
    });
    const elements = columns.map(({ name }, index) => ({
      name,
      repetition_type: 'OPTIONAL' as const,
      ...this.#encoders[index]!.element,
    }));
    const schema = [{ name: 'schema', num_children: columns.length }, ...elements];
    this.#writer = new ParquetWriter({ writer: this.#output, schema });
  }

  async add(group: RowGroup): Promise<Uint8Array> {
    // Values take many times the room of their text, so a column's are made only when the library asks for them.
    let last = { column: -1, values: [] as unknown[] };
    const valuesOf = (column: number): unknown[] => {
      if (column !== last.column)
        last = { column, values: group.cells(column).map((cell, row) => this.#encode(cell, row, column)) };
      return last.values;
    };
    const columnData = this.#content.columns.map(({ name }, column) => ({
      name,
      offsetIndex: false,
      ...this.#encoders[column]!.options,
      get data() {
        return valuesOf(column);
      },
    }));
    await this.#writer.write({ columnData, rowGroupSize: group.rowCount });
    this.#rows += group.rowCount;
    this.#groups.push(...this.#takeFooter().groups.map((entry) => entry.slice()));
    return this.#drain();
  }

  #encode(cell: Cell, row: number, column: number): unknown {
    const value = cell === null ? null : this.#encoders[column]!.encode(cell);
    if (value !== undefined) return value;
    const { dataset, columns, warn } = this.#content;
    const fault = `${dataset}: Parquet's ${columns[column]!.type.kind} cannot hold some values of column ${columns[column]!.name}`;
    const misfit: Misfit = [this.#rows + row, column, cell!];
    this.#misfits.set(`${misfit[0]} ${column}`, misfit);
    if (this.#misfits.size > MOST_MISFITS) throw terminal(`${fault}. Cast the column to text in the query.`);
    warn(`${fault}. They are kept in the file's metadata, and other readers see NULL.`);
    return null;
  }

  finish(): Uint8Array[] {
    // Only now, because with these marks the library would take no bytes, and would rewrite each document.
    for (const element of this.#writer.schema) {
      if (element.logical_type?.type === 'JSON') element.converted_type = 'JSON';
      if (element.logical_type?.type === 'STRING') element.converted_type = 'UTF8';
    }
    this.#writer.kvMetadata = [
      { key: COLUMNS_KEY, value: JSON.stringify(this.#content.columns.map(storeColumn)) },
      { key: MISFITS_KEY, value: JSON.stringify([...this.#misfits.values()]) },
    ];
    return [this.#drain(), joinFooter({ ...this.#takeFooter(), groups: this.#groups })];
  }

  /** A footer with the row groups since the last call, which the library then forgets. */
  #takeFooter(): FooterParts {
    const writer = this.#writer;
    const footer = new ByteWriter();
    writer.pendingIndexes.length = 0;
    writeMetadata(footer, {
      version: 2,
      created_by: writer.createdBy,
      schema: writer.schema,
      num_rows: writer.num_rows,
      row_groups: writer.row_groups.splice(0),
      key_value_metadata: writer.kvMetadata,
      metadata_length: 0,
    });
    // Less the length that the library puts after it.
    return splitFooter(footer.getBytes().subarray(0, -4));
  }

  #drain(): Uint8Array {
    const bytes = this.#output.getBytes().slice();
    this.#output.index = 0;
    return bytes;
  }
}
