import { firstLoad, verifyGzipParts, verifyTable, type Job } from '../orders-job.ts';
import type { Workload } from '../workload.ts';

export const largeValues = withLargeValues('large-values', 'B with 1 MB values, beside B', ['table']);

export const largeValuesFannedOut = withLargeValues(
  'large-fan-out',
  'fan-out with 1 MB values, beside fan-out',
  ['table', 'files'],
);

function withLargeValues(name: string, title: string, to: Job['to']): Workload {
  return {
    name,
    title,
    sameMemory: true,
    long: true,
    async prepare(bed) {
      await bed.newDatabase('wide');
      await bed.fillOrders('wide', Math.ceil(bed.rows / 1000));
      await bed.sql('wide', 'update orders set note = repeat(md5(id::text), 32768)');
      return {
        agent: () => firstLoad(bed, { source: 'wide', to }),
        limit: () => firstLoad(bed, { to }),
        async verify() {
          await verifyTable(bed, 'wide');
          if (to.includes('files')) await verifyGzipParts(bed, 'wide');
        },
      };
    },
  };
}
