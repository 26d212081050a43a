import { expect, test } from 'vitest';
import { proposeWatermark } from '../../lib/cli/survey/watermarks.ts';

const isChosen = (name: string) =>
  proposeWatermark({
    name: { name: 't' },
    columns: [{ name, type: { kind: 'date' }, nullable: false }],
    primaryKey: [],
    indexes: [],
    computed: [],
  }).watermark !== undefined;

test('init takes for a watermark only a name that speaks of the whole row', () => {
  const sure = [
    'updated_at',
    'LastModifiedDate',
    'date_modified',
    'sys_updated_on',
    'gmt_modified',
    'last_edit_time',
  ];
  const doubtful = ['password_changed_at', 'exchange_date', 'next_update', 'price_updated_at'];
  expect([...sure, ...doubtful].filter(isChosen)).toEqual(sure);
});
