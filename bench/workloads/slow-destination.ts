import { firstLoad, verifyTable } from '../orders-job.ts';
import type { Workload } from '../workload.ts';

export const slowDestination: Workload = {
  name: 'slow-destination',
  title: 'B to a server that takes 5 MB a second, beside B',
  sameMemory: true,
  long: true,
  async prepare(bed) {
    const destinationPort = await bed.slowPort({ bytesPerSecond: 5_000_000 });
    return {
      agent: () => firstLoad(bed, { to: ['table'], destinationPort }),
      limit: () => firstLoad(bed, { to: ['table'] }),
      verify: () => verifyTable(bed),
    };
  },
};
