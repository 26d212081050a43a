/** A buffer that grows as it is filled. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  /** Makes room for this many more bytes, and gives the buffer that has it. */
  reserve(count: number): Buffer {
    if (this.length + count > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.bytes.length * 2));
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    return this.bytes;
  }

  write(text: string): void {
    this.length += this.reserve(text.length * 3).write(text, this.length);
  }

  putByte(byte: number): void {
    this.reserve(1)[this.length++] = byte;
  }

  /** For a few bytes, which a loop copies sooner than a call into Node. */
  put(bytes: Uint8Array, start = 0, end = bytes.length): void {
    const target = this.reserve(end - start);
    let written = this.length;
    for (let at = start; at < end; at++) target[written++] = bytes[at]!;
    this.length = written;
  }

  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }
}
