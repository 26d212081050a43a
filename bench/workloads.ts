import type { Workload } from './workload.ts';
import { coldStart } from './workloads/cold-start.ts';
import { fanOut } from './workloads/fan-out.ts';
import { formats } from './workloads/formats.ts';
import { fromCsv } from './workloads/from-csv.ts';
import { fromMariaDb } from './workloads/from-mariadb.ts';
import { health } from './workloads/health.ts';
import { largeValues, largeValuesFannedOut } from './workloads/large-values.ts';
import { latency } from './workloads/latency.ts';
import { manyTables } from './workloads/many-tables.ts';
import { merge } from './workloads/merge.ts';
import { noChange } from './workloads/no-change.ts';
import {
  refusedByForeignKey,
  refusedByUniqueKey,
  refusedInLoad,
  refusedInMerge,
} from './workloads/refused-rows.ts';
import { slowDestination } from './workloads/slow-destination.ts';
import { tenfold } from './workloads/tenfold.ts';
import { toGzipCsv } from './workloads/to-gzip-csv.ts';
import { toJsonLines } from './workloads/to-json-lines.ts';
import { toMariaDb } from './workloads/to-mariadb.ts';
import { toNewTable } from './workloads/to-new-table.ts';
import { verifyCopy } from './workloads/verify.ts';
import { xmlScenario } from './workloads/xml-scenario.ts';

/** In the order in which they run. */
export const workloads: Workload[] = [
  toGzipCsv,
  toNewTable,
  merge,
  fromCsv,
  toJsonLines,
  toMariaDb,
  fromMariaDb,
  verifyCopy,
  refusedInLoad,
  refusedInMerge,
  refusedByUniqueKey,
  refusedByForeignKey,
  noChange,
  coldStart,
  manyTables,
  fanOut,
  latency,
  xmlScenario,
  health,
  tenfold,
  largeValues,
  largeValuesFannedOut,
  slowDestination,
  formats,
];
