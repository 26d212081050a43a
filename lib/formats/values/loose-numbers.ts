/** What a text means under each of two conventions; undefined where it is not valid under that one. */
export type Readings = readonly [string | undefined, string | undefined];

export const NO_READINGS: Readings = [undefined, undefined];

const SPACES = String.raw` \u00a0\u202f\u2009'’`;
const EXPONENT = String.raw`(?:[eE]([+-]?\d{1,4}))?`;

function numberExpression(point: string, group: string): RegExp {
  const thousands = String.raw`[1-9]\d{0,2}(?:[${group}${SPACES}]\d{3})+`;
  const lakhs = String.raw`[1-9]\d?(?:[${group}]\d\d)+[${group}]\d{3}`;
  return new RegExp(String.raw`^(-?)(\d*|${thousands}|${lakhs})(?:[${point}](\d*))?${EXPONENT}$`);
}

const WITH_POINT = numberExpression('.', ',');
const WITH_COMMA = numberExpression(',', '.');

/**
 * Gives the number as canonical decimal text, read with a decimal point and with a decimal comma.
 * Unless the column is `known` to hold numbers, spellings that may be codes (`007`, `+44`, `12E3`) are not read.
 */
export function readNumber(spelled: string, known: boolean): Readings {
  const isAmount = known || /^\(.*[.,]\d\d\)$|^\d.*[.,]\d\d-$/.test(spelled);
  const text = isAmount ? withoutOrnaments(spelled) : spelled.replace('−', '-');
  if (!known && /^-?0\d|^-?\d+[eE]\d|[.,]$|^-0$/.test(text)) return NO_READINGS;
  return [plainNumber(WITH_POINT.exec(text)), plainNumber(WITH_COMMA.exec(text))];
}

/** `1.234`, whose point may be either mark. */
export function mayBeThousands(text: string): boolean {
  return text[text.length - 4] === '.' && /^-?[1-9]\d{0,2}\.\d{3}$/.test(text);
}

const SURE_POINT = 'e0';

/** Spells the number `1.234` with the same digits, but so that it is not taken for thousands. */
export function withSurePoint(number: string): string {
  return number + SURE_POINT;
}

/** Undoes `withSurePoint`, and leaves any other text as it is. */
export function withoutSurePoint(text: string): string {
  const number = text.endsWith(SURE_POINT) ? text.slice(0, -SURE_POINT.length) : '';
  return mayBeThousands(number) ? number : text;
}

function withoutOrnaments(text: string): string {
  return text
    .replace(/[\uff0b-\uff19]/g, (fullWidth) => fullWidth.normalize('NFKC'))
    .replace(/\s?\p{Sc}\s?/u, '')
    .replace('−', '-')
    .replace(/^\((.*)\)$|^(.*)-$/, '-$1$2')
    .replace(/^\+(?!-)/, '');
}

function plainNumber(match: RegExpExecArray | null): string | undefined {
  if (!match) return undefined;
  const [, sign, grouped, decimals = '', exponent = '0'] = match;
  const integer = grouped!.replace(/\D/g, '');
  const digits = integer + decimals;
  if (digits === '') return undefined;
  const point = integer.length + Number(exponent);
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, '0').replace(/^0+/, '') : '';
  const fraction = point > 0 ? digits.slice(point) : '0'.repeat(-point) + digits;
  return `${sign}${whole || '0'}${fraction && '.'}${fraction}`;
}
