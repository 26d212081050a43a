import { decodeRow, keepingBytes } from './code-pages.ts';
import { exactly } from './wire-values.ts';

export type Driver = typeof import('mssql');

let loading: Promise<Driver> | undefined;

/** Loads `mssql`, set up to give every value exactly. */
export function loadDriver(): Promise<Driver> {
  return (loading ??= load());
}

async function load(): Promise<Driver> {
  const { default: driver } = await import('mssql');
  const { default: parser } = await import('tedious/lib/value-parser.js');
  const { Collation } = (await import('tedious/lib/collation.js')).default;
  parser.readValue = exactly(parser.readValue, (bytes) => Collation.fromBuffer(bytes));
  await decodeCodePages(Collation);
  // Left alone, `mssql` takes spatial values apart.
  driver.valueHandler.set(driver.UDT as never, (bytes) => bytes);
  return driver;
}

async function decodeCodePages(
  Collation: typeof import('tedious/lib/collation.js').Collation,
): Promise<void> {
  const readCollation = Collation.fromBuffer.bind(Collation);
  Collation.fromBuffer = (bytes, offset) => keepingBytes(readCollation(bytes, offset));

  const { prototype } = (await import('tedious/lib/token/handler.js')).default.RequestTokenHandler;
  // oxlint-disable-next-line typescript/unbound-method
  const { onRow } = prototype;
  prototype.onRow = function (token) {
    decodeRow(token.columns as Parameters<typeof decodeRow>[0]);
    onRow.call(this, token);
  };
}
