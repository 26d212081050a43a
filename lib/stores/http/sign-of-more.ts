import { distance } from 'fastest-levenshtein';
import { isLosslessNumber } from 'lossless-json';

type Field = { names: string[]; value: unknown };

const NEXT = /^((odata)?next(page|records)?(cursor|link|url|uri|token)?|continuationtoken)$/;
const HAS_MORE = /^((has)?more(results|records|items)?|hasnext(page)?)$/;
const TOTAL = /^(total(count|results|records|items|size|elements)?|odatacount)$/;
const MAX_DEPTH = 4;

/**
 * The path of a field that tells of a further page: one that is named as services name their cursors, or
 * nearly as `nextPath`, or else a flag such as `has_more`.
 */
export function signOfMore(answer: unknown, nextPath = ''): string | undefined {
  const fields = fieldsOf(answer, []);
  const flag = fields.find(
    ({ names, value }) => typeof value === 'boolean' && isNamed(names.at(-1)!, HAS_MORE),
  );
  if (flag?.value === false) return undefined;
  const isSlip = (path: string): boolean =>
    nextPath.length > 6 && distance(path.toLowerCase(), nextPath.toLowerCase()) <= 2;
  const cursor = fields.find(
    ({ names, value }) =>
      isCursor(value) && (names.some((name) => isNamed(name, NEXT)) || isSlip(names.join('.'))),
  );
  return (cursor ?? flag)?.names.join('.');
}

/** The path of a field that counts more records than the answer has. */
export function totalAbove(answer: unknown, rowCount: number): string | undefined {
  const isMore = (value: unknown): boolean =>
    isLosslessNumber(value) && /^\d+$/.test(value.value) && rowCount > 0 && Number(value.value) > rowCount;
  return fieldsOf(answer, [])
    .find(({ names, value }) => isNamed(names.at(-1)!, TOTAL) && isMore(value))
    ?.names.join('.');
}

/** Arrays are not entered, because they hold the records. */
function fieldsOf(value: unknown, names: string[]): Field[] {
  if (Array.isArray(value) || names.length > MAX_DEPTH) return [];
  if (typeof value !== 'object' || value === null || isLosslessNumber(value))
    return names.length > 0 ? [{ names, value }] : [];
  return Object.entries(value).flatMap(([name, inner]) => fieldsOf(inner, [...names, name]));
}

function isNamed(name: string, pattern: RegExp): boolean {
  return pattern.test(name.toLowerCase().replace(/[^a-z]/g, ''));
}

function isCursor(value: unknown): boolean {
  return isLosslessNumber(value) ? Number(value.value) > 0 : typeof value === 'string' && value !== '';
}
