import type { Dataset, FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { tokenNamed } from '../../sql-text/tokens.ts';
import type { Position } from '../../state/records.ts';
import type { Fill } from '../../stores/store.ts';
import { ownWatermarkToken } from '../lookback.ts';
import { lastReadOf, readingToken } from '../tokens.ts';
import { readings } from '../watermark/source-clock.ts';

/** Why the service is given the true watermark and not an earlier value. Undefined if the lookback is on. */
export function whyNoWebLookback(dataset: Dataset, { api, location }: FileSource): string | undefined {
  if (api?.lookback?.kind === 'off') return 'high.watermark.lookback=off';
  const own = ownWatermarkToken(dataset);
  const braces = location.http?.url.match(/\{[^{}]*\}/g) ?? [];
  return braces.some((text) => tokenNamed(text)?.name === own) ? undefined : `the URL does not use {${own}}`;
}

/** The values of the tokens in a service's URL, in ISO 8601. */
export function webTokens(dataset: Dataset, source: FileSource, position: Position): Fill {
  return (text) => {
    const token = tokenNamed(`{${text}}`);
    if (!token) return undefined;
    const { name, kind } = token;
    if (token.dataset !== dataset.name) {
      throw terminal(
        `{${name}} in ${source.location.prefix}.url is not a token of ${dataset.name}. Use {${dataset.name}_${kind}}.`,
      );
    }
    if (kind !== 'HIGH_WATERMARK') {
      const { value } = readingToken(kind, readFrom(dataset, source, position));
      return value === undefined ? null : inIso(kind === 'LAST_TIMESTAMP' ? `${value}+00` : value);
    }
    if (source.api?.watermarkField === undefined) {
      throw terminal(`{${name}} has no value. Set high.watermark.field for ${dataset.name}.`);
    }
    const { window, floor, watermark } = position;
    const looksBack = window && whyNoWebLookback(dataset, source) === undefined;
    const value = looksBack ? (window.start ?? floor) : watermark;
    return value === undefined ? null : inIso(value);
  };
}

/** Whether the URL asks for what has changed since the last read, so that the lookback applies to that time. */
export function looksBackInTime(dataset: Dataset, source: FileSource): boolean {
  const { api, location, allowDuplicates } = source;
  if (api?.lookback?.kind === 'off' || allowDuplicates || dataset.action === 'replace') return false;
  const kinds = (location.http?.url.match(/\{[^{}]*\}/g) ?? []).map((text) => tokenNamed(text)?.kind);
  return (
    !kinds.includes('HIGH_WATERMARK') && (kinds.includes('LAST_TIMESTAMP') || kinds.includes('LAST_DATE'))
  );
}

function readFrom(dataset: Dataset, source: FileSource, position: Position): string | undefined {
  const last = lastReadOf(position);
  const { lookbackFloor } = position;
  if (last === undefined || lookbackFloor === undefined || !looksBackInTime(dataset, source)) return last;
  const lookback = source.api?.lookback;
  const earlier = readings.back(last, lookback?.kind === 'duration' ? lookback : undefined) ?? last;
  return earlier > lookbackFloor ? earlier : lookbackFloor;
}

function inIso(canonical: string): string {
  if (!/^\d{4}-\d\d-\d\d \d/.test(canonical)) return canonical;
  return canonical
    .replace(' ', 'T')
    .replace(/\+00(:00)?$/, 'Z')
    .replace(/(?<=:[\d.]+[+-]\d\d)$/, ':00');
}
