import type { FormatSettings } from '../../config/model.ts';
import { BatchEdit } from '../../data/batch-edit.ts';
import { encodeCell, type RowBatch } from '../../data/batch.ts';
import { newSetting, textParameter } from '../parameters.ts';
import type { Table } from './table.ts';

/** Allows for spaces around a marker. */
const MOST_PADDING = 16;
const PLAIN_MARKER = /^[^\s,;'\\]{1,20}$/;

/** The table with NULL for each value that the parameter `null` lists. */
export function withNullMarkers(table: Table, settings: FormatSettings): Table['scan'] {
  const scan = table.scan.bind(table);
  const markers = new Set(markersOf(settings).map(encodeCell));
  if (markers.size === 0 || table.ours) return scan;
  const longest = Math.max(...[...markers].map((marker) => Buffer.byteLength(marker))) + MOST_PADDING;
  function cleared(batch: RowBatch): RowBatch {
    const edit = new BatchEdit(batch);
    for (let cell = 0; cell < batch.cellEnds.length; cell++) {
      const [start, end] = [batch.startOf(cell), batch.cellEnds[cell]!];
      if (end - start <= longest && markers.has(batch.bytes.toString('utf8', start, end).trim()))
        edit.replace(cell, encodeCell(null));
    }
    return edit.result();
  }
  return async function* (numeric) {
    for await (const placed of scan(numeric)) yield { ...placed, batch: cleared(placed.batch) };
  };
}

/** A sentence to follow the fault of a value that is not of its column's kind. `text` is undefined if it is hidden. */
export function nullAdvice(settings: FormatSettings, text: string | undefined): string {
  const marker = text !== undefined && PLAIN_MARKER.test(text.trim()) ? text.trim() : 'MARKER';
  return `If it means that there is no value, set ${newSetting(settings, `null=${[...markersOf(settings), marker].join()}`)}`;
}

function markersOf(settings: FormatSettings): string[] {
  const listed = textParameter(settings, 'null')?.split(/[,;]/) ?? [];
  return listed.map((marker) => marker.trim()).filter(Boolean);
}
