import type { Column } from '../../data/columns.ts';
import type { Table } from '../../databases/database.ts';

/** From the surest sign of a column that changes with its row. One such as `password_changed_at` does not. */
const CHANGE_NAMES = [
  /^(last_?)?(updated?|modified|changed)(_?(at|on|time|ts|timestamp|date|dt|utc))*$/i,
  /^((date|time|ts|dt|sys|system|row|rec|record|db|etl|gmt|utc|when|last)_?|_)*(updated?|upd|modif(y|ied|ication)|changed?|edit(ed)?)(_?(at|on|time|ts|stamp|date|dt|dttm|utc|gmt))*$/i,
  /^(mtime|systemmodstamp)$/i,
];
const CREATION_NAME = /creat|insert|added|logged/i;

export interface Proposal {
  /** It seems to change with every change of its row. */
  watermark?: Column;
  /** It would do if rows are only ever added, which only the user knows. */
  ifAppendOnly?: Column;
}

export function proposeWatermark({ columns, primaryKey }: Table): Proposal {
  const times = (['timestamp', 'date'] as const).flatMap((kind) =>
    columns.filter(({ type }) => type.kind === kind),
  );
  const watermark =
    CHANGE_NAMES.map((pattern) => times.find(({ name }) => pattern.test(name))).find(Boolean) ??
    columns.find(({ native }) => native?.name === 'rowversion');
  if (watermark) return { watermark };
  const counter = columns.find(({ name, type }) => type.kind === 'integer' && primaryKey.join('\0') === name);
  return { ifAppendOnly: times.find(({ name }) => CREATION_NAME.test(name)) ?? counter ?? times[0] };
}
