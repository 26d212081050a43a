import { ByteWriter } from '../../formats/byte-writer.ts';

/** One bit for each field of each row of a load, set where the record lacks the field. */
export class FieldBitmap {
  rowCount = 0;
  readonly #indexes: Map<string, number>;
  readonly #bytesARow: number;
  readonly #bits = new ByteWriter(0);
  readonly #everMissing = new Set<number | undefined>();

  constructor(fields: string[]) {
    this.#indexes = new Map(fields.map((name, index) => [name, index]));
    this.#bytesARow = Math.ceil(fields.length / 8);
  }

  /** `missing` are indexes into the fields. */
  addRow(missing: number[]): void {
    const start = this.#bits.length;
    for (let count = 0; count < this.#bytesARow; count++) this.#bits.putByte(0);
    for (const index of missing) {
      this.#bits.bytes[start + (index >> 3)]! |= 1 << (index & 7);
      this.#everMissing.add(index);
    }
    this.rowCount++;
  }

  isEverMissing(field: string): boolean {
    return this.#everMissing.has(this.#indexes.get(field));
  }

  /** Rows count from 0. */
  isMissing(row: number, field: string): boolean {
    const index = this.#indexes.get(field)!;
    return (this.#bits.bytes[row * this.#bytesARow + (index >> 3)]! & (1 << (index & 7))) !== 0;
  }
}
