/** PostgreSQL's own types that would round or cut a value without a word. */
import type { Column, LogicalType } from '../../data/columns.ts';
import { refuse, type Fit } from '../fits/fit.ts';
import { SECOND_DECIMALS } from './types.ts';

type FitFor = (type: LogicalType) => Fit | undefined;

/** What an interval that ends with this field has no room for. */
const FINER_THAN: Record<string, RegExp> = {
  year: /mon|day|[1-9]\d*:|:\d*[1-9]|\.\d*[1-9]/,
  month: /day|[1-9]\d*:|:\d*[1-9]|\.\d*[1-9]/,
  day: /[1-9]\d*:|:\d*[1-9]|\.\d*[1-9]/,
  hour: /:\d*[1-9]|\.\d*[1-9]/,
  minute: /:\d+:\d*[1-9]|\.\d*[1-9]/,
};

const BOUNDS: Record<string, string> = { date: 'date', ts: 'timestamp', tstz: 'timestamp with time zone' };

// The first branch of each is not a value: an array's dimensions or NULL, and a range with nothing in it.
const ELEMENT = /(^\[[^=]*=|\bNULL(?=\s*[,}]))|"((?:[^"\\]|\\.)*)"|[^{},"\s][^{},"]*/gs;
const BOUND = /(^empty$|(?<=[{,])empty)|"([^"]*)"|[^[\](){},"\s][^[\](){},"]*/g;
const JSON_PART = /[{}]|("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?/g;

export function fitOwnType(from: Column, to: Column, fitFor: FitFor): Fit | undefined {
  const name = builtInName(to);
  return name === undefined || name === builtInName(from) ? undefined : fitNamed(name, fitFor);
}

function builtInName({ native }: Column): string | undefined {
  return native?.engine === 'postgres' ? (native.fallback ?? native.name) : undefined;
}

/** `name` is as `format_type` writes it. */
function fitNamed(name: string, fitFor: FitFor): Fit | undefined {
  if (name.endsWith('[]')) return eachPart(ELEMENT, fitNamed(name.slice(0, -2), fitFor));
  const range = /^(date|ts|tstz)(?:multi)?range$/.exec(name)?.[1];
  if (range) return eachPart(BOUND, fitNamed(BOUNDS[range]!, fitFor));

  const [, size, scale] = /\((\d+)(?:,(\d+))?\)/.exec(name) ?? [];
  const precision = Number(size ?? SECOND_DECIMALS);
  const bare = name.replace(/\(.*\)/, '');
  if (bare.startsWith('interval') || bare === 'time with time zone') return fitClock(name, precision);
  if (bare.startsWith('timestamp'))
    return fitFor({ kind: 'timestamp', precision, zoned: bare.includes('with ') });
  if (bare.startsWith('time')) return fitFor({ kind: 'time', precision });
  if (bare === 'jsonb') return fitJsonb;
  if (bare === 'date') return fitFor({ kind: 'date' });
  if (bare === 'real' || bare === 'double precision')
    return fitFor({ kind: 'float', bits: bare === 'real' ? 32 : 64 });
  if (bare === 'numeric' && scale) return fitFor({ kind: 'decimal', precision, scale: Number(scale) });
  if (bare.startsWith('character') && size) return fitFor({ kind: 'text', length: Number(size) });
  if (bare !== '"char"') return undefined;
  return (value) =>
    /^([ -~]?|\\\d{3})$/.test(value) ? value : refuse('is more than the one byte of "char"');
}

/** Of a key that an object repeats, `jsonb` would keep only the last value. */
function fitJsonb(value: string): string {
  const objects: Set<string>[] = [];
  for (const [part, text, colon] of value.matchAll(JSON_PART)) {
    if (part === '{') objects.push(new Set());
    else if (part === '}') objects.pop();
    else if (colon) {
      if (objects.at(-1)?.has(text!))
        return refuse('repeats a key in an object, which jsonb cannot hold. Use json');
      objects.at(-1)?.add(text!);
    }
  }
  return value;
}

function fitClock(name: string, precision: number): Fit {
  const finer = FINER_THAN[name.split(' ').at(-1)!];
  return (value) => {
    const decimals = /:\d+\.(\d*[1-9])/.exec(value)?.[1]?.length ?? 0;
    return decimals > precision || finer?.test(value) ? refuse(`would be rounded as ${name}`) : value;
  };
}

function eachPart(pattern: RegExp, fit: Fit | undefined): Fit | undefined {
  if (!fit) return undefined;
  return (value) =>
    value.replace(pattern, (text, kept?: string, quoted?: string) => {
      if (kept !== undefined) return text;
      const part = quoted?.replace(/\\(.)/gs, '$1') ?? text.trimEnd();
      return `"${fit(part).replace(/["\\]/g, '\\$&')}"`;
    });
}
