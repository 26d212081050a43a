import { count, duration, plural, shortened } from '../../data/wording.ts';
import type { Comparison, LoadReport } from '../../state/records.ts';
import { describeFinding, needsALook } from '../comparisons.ts';
import { lengthOf } from '../run-facts.ts';
import type { LoadStatus, Progress, ScenarioStatus } from '../status.ts';
import { markup, type Markup } from './markup.ts';
import { badge, relative, type Tone } from './parts.ts';

const ROWS_SHOWN = 12;
const MESSAGE_LENGTH = 600;

const OUTCOMES: Record<LoadReport['status'], [Tone, string]> = {
  loaded: ['good', 'Loaded'],
  unchanged: ['good', 'No change'],
  skipped: ['idle', 'Skipped'],
  unfinished: ['busy', 'Unfinished'],
  cancelled: ['warn', 'Cancelled'],
  failed: ['bad', 'Failed'],
};

/** A row for each dataset and destination. In a long list, those that need a look come first and the rest fold away. */
export function loadTables({ name, loads, running }: ScenarioStatus, id: string, now: number): Markup {
  const reading = new Map(running?.datasets.map((dataset) => [dataset.name, dataset]));
  const table = (some: LoadStatus[]): Markup => markup`<table aria-label="Datasets of ${name}">
    <thead><tr><th>Dataset</th><th>Destination</th><th>Last load</th><th class="number">Rows</th>
      <th class="number">Duration</th><th class="mark">Watermark</th><th class="number">Last success</th></tr></thead>
    ${some.map((load) => row(load, reading.get(load.dataset), now))}
  </table>`;

  if (loads.length === 0) return markup``;
  if (loads.length <= ROWS_SHOWN + 3) return table(loads);
  const hasFailed = ({ last, comparison }: LoadStatus): boolean =>
    last?.status === 'failed' || needsALook(comparison);
  const urgency = (load: LoadStatus): number =>
    hasFailed(load) ? 2 : Number(reading.has(load.dataset) || load.rowsWaiting !== undefined);
  const sorted = loads.toSorted((a, b) => urgency(b) - urgency(a));
  const rest = sorted.slice(ROWS_SHOWN);
  const failed = rest.filter(hasFailed).length;
  return markup`${table(sorted.slice(0, ROWS_SHOWN))}
    <details id="${id}-rest">
      <summary id="${id}-toggle">${plural(rest.length, 'more load')}, ${failed > 0 ? count(failed) : 'none'} failed</summary>
      ${table(rest)}
    </details>`;
}

function row(
  { dataset, destination, last, lastSuccess, comparison, rowsWaiting }: LoadStatus,
  reading: Progress['datasets'][number] | undefined,
  now: number,
): Markup {
  const outcome = last ? badge(...OUTCOMES[last.status]) : badge('idle', 'Not yet');
  const rows = reading ? reading.rowsRead : last?.rowsLoaded;
  const ms = reading ? now - Date.parse(reading.startedAt) : last && lengthOf(last);
  const side = last?.status === 'failed' && last.failedAt && markup`<b>At the ${last.failedAt}:</b> `;
  const remarks = [
    last?.message && markup`${side}${shortened(last.message, MESSAGE_LENGTH)}`,
    needsALook(comparison) && findingOf(comparison, now),
    rowsWaiting &&
      markup`<b class="warn">${plural(rowsWaiting, 'rejected row')}.</b> See why with <code>rejects show</code>.`,
  ];
  const deleted =
    !reading && !!last?.rowsDeleted && markup`<small>${count(last.rowsDeleted)} deleted</small>`;
  return markup`<tbody class="${last?.status}"><tr>
    <th scope="row">${dataset}</th>
    <td class="destination">${destination}</td>
    <td class="outcome">${reading ? badge('busy', 'Running') : outcome}</td>
    <td class="number" data-label="Rows">${rows === undefined ? '–' : count(rows)}${deleted}</td>
    <td class="number" data-label="Duration">${ms === undefined ? '–' : duration(ms)}</td>
    <td class="mark" data-label="Watermark">${last?.watermark ?? lastSuccess?.watermark ?? '–'}</td>
    <td class="number" data-label="Last success">${lastSuccess ? relative(lastSuccess.finishedAt, now) : 'never'}</td>
  </tr>${remarks.map((remark) => remark && markup`<tr class="message"><td colspan="7">${remark}</td></tr>`)}</tbody>`;
}

function findingOf(comparison: Comparison, now: number): Markup {
  const finding = shortened(describeFinding(comparison), MESSAGE_LENGTH);
  return markup`<b class="warn">Checked ${relative(comparison.checkedAt, now)}:</b> This table ${finding} Run verify again to clear this.`;
}
