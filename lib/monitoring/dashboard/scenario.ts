import { count, duration, plural, roughly, shortened } from '../../data/wording.ts';
import { uniqueName } from '../../state/file-names.ts';
import type { RunSummary } from '../../state/records.ts';
import { needsALook } from '../comparisons.ts';
import type { Health } from '../health.ts';
import { lengthOf } from '../run-facts.ts';
import type { Progress, ScenarioStatus } from '../status.ts';
import { runChart } from './chart.ts';
import { loadTables } from './loads.ts';
import { markup, type Content, type Markup } from './markup.ts';
import { badge, relative } from './parts.ts';

/** A shorter run gets no panel, which would only make the page jump. */
const SHORT_RUN_MS = 2000;

export function anchorOf(scenario: string): string {
  return `s-${uniqueName(scenario)}`;
}

export function scenarioCard(scenario: ScenarioStatus, health: Health, now: number): Markup {
  const { name, runs, running, schedule, nextRunAt, skippedTicks } = scenario;
  const id = anchorOf(name);
  const last = runs.at(-1);
  const next = health.status === 'stopped' ? 'stopped' : nextRunAt ? relative(nextRunAt, now) : 'by hand';
  const skipped = skippedTicks > 0 && ` · ${count(skippedTicks)} skipped`;
  return markup`<section class="card" id="${id}" aria-labelledby="${id}-name">
    <div class="summary">
      <h2><span id="${id}-name">${name}</span> ${stateOf(scenario, health)}${verifiedOf(scenario, now)}</h2>
      <dl>
        ${fact('Last run', last ? relative(last.finishedAt, now) : 'never', last && outcomeOf(last))}
        ${fact('Next run', next, [schedule ?? 'no schedule', skipped])}
      </dl>
      ${runs.length > 0 && runChart(runs)}
    </div>
    ${running && now - Date.parse(running.startedAt) >= SHORT_RUN_MS && progressOf(running, scenario, now)}
    ${lastError(scenario, now)}
    ${loadTables(scenario, id, now)}
  </section>`;
}

export function fact(label: string, value: Content, detail?: Content): Markup {
  return markup`<div><dt>${label}</dt><dd>${value}<small>${detail}</small></dd></div>`;
}

function outcomeOf(run: RunSummary): string {
  const time = duration(lengthOf(run));
  return run.status === 'succeeded'
    ? `${plural(run.rowsLoaded, 'row')} in ${time}`
    : `${run.status} after ${time}`;
}

function stateOf({ name, running, runs }: ScenarioStatus, { reasons }: Health): Markup {
  const codes = reasons.filter(({ scenario }) => scenario === name).map(({ code }) => code);
  if (codes.includes('run-failed') || codes.includes('state')) return badge('bad', 'Failing');
  if (running) return badge('busy', 'Running');
  if (codes.length > 0) return badge('warn', codes.includes('missed-schedule') ? 'Late' : 'Needs a look');
  if (runs.at(-1)?.status === 'cancelled') return badge('warn', 'Cancelled');
  return runs.length > 0 ? badge('good', 'Up to date') : badge('idle', 'Not run yet');
}

function verifiedOf({ loads }: ScenarioStatus, now: number): Content {
  const compared = loads.flatMap(({ comparison }) =>
    comparison && comparison.status !== 'skipped' ? [comparison] : [],
  );
  const [oldest] = compared.map(({ checkedAt }) => checkedAt).sort();
  return oldest && !compared.some(needsALook) && markup`<small>verified ${relative(oldest, now)}</small>`;
}

function progressOf(
  { startedAt, datasets, datasetsDone }: Progress,
  { loads }: ScenarioStatus,
  now: number,
): Markup {
  const total = new Set(loads.map(({ dataset }) => dataset)).size;
  const done = total > 1 && ` · ${count(Math.min(datasetsDone, total))} of ${plural(total, 'dataset')} done`;
  const lines = datasets.map(({ name, rowsRead, startedAt: since }) => {
    const seconds = (now - Date.parse(since)) / 1000;
    const speed = seconds >= 1 && rowsRead > 0 && `, ${count(rowsRead / seconds)} a second`;
    return markup`<li><b>${name}</b> ${plural(rowsRead, 'row')} read${speed}</li>`;
  });
  return markup`<div class="progress">
    <p><b>Running for ${roughly(now - Date.parse(startedAt))}</b>${done}</p>
    ${lines.length > 0 && markup`<ul>${lines}</ul>`}
  </div>`;
}

/** An error that a row of the table shows is not repeated. */
function lastError({ runs, loads }: ScenarioStatus, now: number): Content {
  const failed = runs.findLast(({ status }) => status === 'failed');
  if (!failed?.error) return undefined;
  const { error, finishedAt } = failed;
  if (loads.some(({ last }) => last?.status === 'failed' && last.message && error.endsWith(last.message))) {
    return undefined;
  }
  const isOver = runs.findLast(({ status }) => status !== 'cancelled') !== failed;
  return markup`<p class="error ${isOver && 'over'}"><b>Last error, ${relative(finishedAt, now)}:</b> ${shortened(error, 600)}</p>`;
}
