import { transient } from '../../data/errors.ts';
import type { Page } from './page.ts';

/**
 * Offsets and page numbers count records, so a record that leaves or joins the list between two requests moves the others
 * across the border. Asks for the page before once more, and gives `page` with what slipped back and without what came twice.
 */
export async function withoutShift(
  page: Page,
  before: Page,
  askAgain: () => Promise<Page>,
  service: string,
): Promise<Page> {
  const again = await askAgain();
  if (again.rows.equals(before.rows)) return page;
  const [earlier, later] = [before, page].map(({ records }) => new Set(records.map(textOf)));
  const lastKnown = again.records.findLastIndex((record) => earlier!.has(textOf(record)));
  if (lastKnown < 0) {
    // Records that differ in every answer tell nothing.
    if (!(await askAgain()).rows.equals(again.rows)) return page;
    throw transient(`The records of ${service} changed too much while its pages were read.`);
  }
  const records = [
    ...again.records.slice(lastKnown + 1).filter((record) => !later!.has(textOf(record))),
    ...page.records.filter((record) => !earlier!.has(textOf(record))),
  ];
  return {
    ...page,
    header: page.rowCount > 0 ? page.header : again.header,
    records,
    rows: Buffer.concat(records),
    rowCount: records.length,
  };
}

function textOf(record: Buffer): string {
  return record.toString('latin1');
}
