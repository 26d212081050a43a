import { commandText } from '../engine/command-text.ts';
import type { RunReport } from '../engine/host.ts';
import { lengthOf, rowsLoadedIn } from '../monitoring/run-facts.ts';
import type { LoadReport } from '../state/records.ts';
import { toldOnce } from './same-message.ts';
import type { Printer, TableColumn } from './terminal/printer.ts';
import { count, duration, marks, plural, styled, type Span } from './terminal/text.ts';

const COLUMNS: TableColumn[] = [
  { title: '' },
  { title: 'dataset' },
  { title: 'destination' },
  { title: 'result' },
  { title: 'rows', align: 'right' },
  { title: 'time', align: 'right' },
  { title: 'watermark' },
];

const LOAD_MARKS: Record<LoadReport['status'], Span> = {
  loaded: marks.good,
  unchanged: marks.idle,
  skipped: marks.notable,
  unfinished: marks.notable,
  cancelled: marks.notable,
  failed: marks.bad,
};

const RUN_WORDS: Record<RunReport['status'], Span> = {
  succeeded: styled('green', 'succeeded'),
  failed: styled('red', 'failed'),
  cancelled: styled('yellow', 'was stopped'),
  busy: styled('yellow', 'did not run'),
  duplicate: styled('yellow', 'did not run again'),
  unfinished: styled('yellow', 'goes on in the background'),
};

export function printRuns(out: Printer, runs: RunReport[]): void {
  for (const [at, run] of runs.entries()) {
    if (at > 0) out.line();
    printRun(out, run);
  }
}

function printRun(out: Printer, run: RunReport): void {
  const rows = rowsLoadedIn(run);
  const totals = run.loads.length > 0 ? `: ${plural(rows, 'row')} loaded in ${duration(lengthOf(run))}` : '';
  out.line(styled('bold', run.scenario), ' ', RUN_WORDS[run.status], totals);
  if (run.loads.length > 0) out.table(COLUMNS, run.loads.map(rowOf));
  if (run.message) out.block(2, run.message);
  const waiting = run.loads.reduce((sum, load) => sum + (load.rowsWaiting ?? 0), 0);
  if (waiting > 0) {
    const command = commandText('rejects', 'show', run.scenario);
    out.block(2, styled('yellow', `${plural(waiting, 'rejected row')} waiting: see ${command}.`));
  }

  const explained = run.loads.filter(({ message }) => message);
  for (const { first, places } of toldOnce(explained, (load) => [load.status, load.failedAt, load.message])) {
    const { status, failedAt, message = '' } = first;
    out.line();
    out.line(
      '  ',
      LOAD_MARKS[status],
      ' ',
      styled('bold', places),
      ` ${status}${failedAt ? ` at the ${failedAt}` : ''}`,
    );
    out.block(4, message);
  }
}

function rowOf(load: LoadReport): Span[] {
  const moved = load.status === 'loaded' || load.rowsLoaded > 0;
  return [
    LOAD_MARKS[load.status],
    load.dataset,
    load.destination,
    outcomeOf(load) +
      (load.rowsDeleted ? `, ${count(load.rowsDeleted)} deleted` : '') +
      (load.rowsRejected ? `, ${count(load.rowsRejected)} rejected` : ''),
    moved ? count(load.rowsLoaded) : styled('dim', '-'),
    duration(lengthOf(load)),
    styled('dim', load.watermark ?? ''),
  ];
}

function outcomeOf({ status, query, files }: LoadReport): string {
  if (status !== 'loaded') return status;
  return query ? `${query} load` : files ? plural(files, 'file') : status;
}
