import { duration, plural } from '../../data/wording.ts';
import type { RunSummary } from '../../state/records.ts';
import { lengthOf } from '../run-facts.ts';
import { markup, type Markup } from './markup.ts';
import { utc } from './parts.ts';

const BARS = 40;
const STEP = 10;
const HEIGHT = 44;
const LEAST_HEIGHT = 3;

/** A bar for each recent run, newest on the right. A failed one has full height, so colour is not all that tells. */
export function runChart(allRuns: RunSummary[]): Markup {
  const runs = allRuns.slice(-BARS);
  const most = Math.max(0, ...runs.map(({ rowsLoaded }) => rowsLoaded));
  const failed = runs.filter(({ status }) => status === 'failed').length;
  const title = runs.length === 1 ? 'One run' : `Last ${runs.length} runs`;
  const summary = `${runs.length > 1 ? 'up to ' : ''}${plural(most, 'row')}${failed > 0 ? `, ${failed} failed` : ''}`;
  const slots = Array.from({ length: BARS }, (_, at) => {
    const run = runs[at - BARS + runs.length];
    return run ? bar(run, at * STEP, most) : rectangle('vacant', at * STEP, 1);
  });
  return markup`<figure>
    <figcaption><span>${title}</span><span>${summary}</span></figcaption>
    <svg viewBox="0 0 ${BARS * STEP - 2} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title}: ${summary}">${slots}</svg>
  </figure>`;
}

function bar(run: RunSummary, x: number, most: number): Markup {
  const tip = `${utc(run.startedAt)}: ${run.status}, ${plural(run.rowsLoaded, 'row')} in ${duration(lengthOf(run))}`;
  // On a linear scale, one full load would flatten all the small ones after it.
  const share = most === 0 ? 0 : Math.cbrt(run.rowsLoaded / most);
  const height = Math.round(LEAST_HEIGHT + share * (HEIGHT - LEAST_HEIGHT));
  if (run.status !== 'failed') return markup`<g><title>${tip}</title>${rectangle(run.status, x, height)}</g>`;
  return markup`<g><title>${tip}</title>${rectangle('failed', x, HEIGHT)}<path d="M${x} 9h8"/></g>`;
}

function rectangle(kind: string, x: number, height: number): Markup {
  return markup`<rect class="${kind}" x="${x}" y="${HEIGHT - height}" width="${STEP - 2}" height="${height}"/>`;
}
