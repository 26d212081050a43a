import type { FormatName, FormatSettings } from '../config/model.ts';
import type { Format } from './format.ts';
import { readableBatches, readableBytes } from './row-size.ts';

const WRITERS: Record<FormatName, () => Promise<{ createFormat(settings: FormatSettings): Format }>> = {
  csv: () => import('./text/writer.ts'),
  json: () => import('./json/writer.ts'),
  jsonl: () => import('./json/writer.ts'),
  xml: () => import('./xml/writer.ts'),
  xlsx: () => import('./excel/writer.ts'),
  parquet: () => import('./parquet/writer.ts'),
};

/** Throws if a parameter is not valid. */
export async function openFormat(settings: FormatSettings): Promise<Format> {
  const format = (await WRITERS[settings.name ?? 'csv']()).createFormat(settings);
  return {
    ...format,
    write: (content, batches) =>
      readableBytes(content, format.write(content, readableBatches(content, batches))),
  };
}
