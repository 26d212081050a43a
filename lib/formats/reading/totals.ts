import { choiceParameter, newSetting } from '../parameters.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from './table.ts';
import { looksLikeTotals } from './titles.ts';

/** A last row that begins with a word such as `Total` would count every amount twice, unless it is data. */
export function withoutTotals(
  { settings }: Reading,
  place: Table['place'],
  scan: Table['scan'],
): Table['scan'] {
  const choice = choiceParameter(settings, 'totals', { skip: 'skip', load: 'load' });
  if (choice === 'load') return scan;
  return async function* (numeric) {
    /** Waits until it is known whether more rows follow. */
    let suspect: PlacedBatch | undefined;
    for await (const placed of scan(numeric)) {
      const { batch, positions } = placed;
      const last = batch.rowCount - 1;
      if (last < 0) continue;
      if (suspect) yield suspect;
      const row = batch.slice(last);
      suspect = looksLikeTotals(row.rows()[0]!)
        ? { batch: row, positions: positions.slice(last) }
        : undefined;
      if (!suspect) yield placed;
      else if (last > 0) yield { batch: batch.slice(0, last), positions: positions.slice(0, last) };
    }
    if (!suspect || choice === 'skip') return;
    throw new BadFile(
      place(suspect.positions[0]!),
      `this last row may hold totals. Set totals=skip to leave it out, or ${newSetting(settings, 'totals=load')}`,
    );
  };
}
