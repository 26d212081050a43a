import { firstLoad, verifyTable } from '../orders-job.ts';
import type { Workload } from '../workload.ts';

export const tenfold: Workload = {
  name: 'tenfold',
  title: 'B with ten times the rows, beside B',
  time: { as: 'ratio', first: 11 },
  sameMemory: true,
  long: true,
  async prepare(bed) {
    await bed.newDatabase('large');
    await bed.fillOrders('large', bed.rows * 10);
    return {
      agent: () => firstLoad(bed, { source: 'large', to: ['table'] }),
      limit: () => firstLoad(bed, { to: ['table'] }),
      verify: () => verifyTable(bed, 'large'),
    };
  },
};
