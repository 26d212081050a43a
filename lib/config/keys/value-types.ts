import { isIPv4 } from 'node:net';
import { parseCron } from '../cron.ts';
import type { Engine, FormatSettings, Lookback, Schedule, Transport } from '../model.ts';
import { BadValue } from '../problems.ts';
import type { ValueType } from './key.ts';

export const text: ValueType<string> = { label: 'text', parse: (value) => value };
export const sql: ValueType<string> = { ...text, label: 'SQL' };
export const url: ValueType<string> = { ...text, label: 'URL' };
export const path: ValueType<string> = { ...text, label: 'path' };
export const keyOrPath: ValueType<string> = { ...text, label: 'PEM text or path' };
/** The one type whose trailing spaces count. */
export const password: ValueType<string> = { ...text, label: 'password' };

export function choice<const T extends string>(...choices: T[]): ValueType<T> {
  return {
    label: choices.map((each) => `\`${each}\``).join(', '),
    parse(value) {
      const chosen = choices.find((each) => each === value.toLowerCase());
      if (chosen) return chosen;
      throw new BadValue(`Write ${choices.slice(0, -1).join(', ')} or ${choices.at(-1)}.`);
    },
  };
}

export const boolean: ValueType<boolean> = {
  label: 'boolean',
  parse: (value) => choice('true', 'false').parse(value) === 'true',
};

export function integer(min: number, max = 2 ** 31 - 1): ValueType<number> {
  const range = max === 2 ** 31 - 1 ? `from ${min}` : `from ${min} to ${max}`;
  return {
    label: `number ${range}`,
    parse(value) {
      if (/^[+-]?\d+$/.test(value) && Number(value) >= min && Number(value) <= max) return Number(value);
      throw new BadValue(
        `Write a whole number ${Number(value) > max ? `from ${min} to ${max}` : range}, in digits only.`,
      );
    },
  };
}

export const percent: ValueType<number> = {
  label: 'percent',
  parse(value) {
    const amount = Number(/^(\d+(?:\.\d+)?) ?%?$/.exec(value)?.[1]);
    if (amount <= 100) return amount;
    throw new BadValue('Write a number from 0 to 100.');
  },
};

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function durationMs(value: string): number | undefined {
  const [, amount, unit = 'ms'] = /^(\d{1,12}(?:\.\d+)?) ?(ms|s|m|h|d)?$/.exec(value.toLowerCase()) ?? [];
  return amount === undefined ? undefined : Math.round(Number(amount) * (UNIT_MS[unit] ?? 1));
}

export const duration: ValueType<number> = {
  label: 'duration',
  parse(value) {
    const ms = durationMs(value);
    // A longer timer would fire at once.
    if (ms !== undefined && ms < 2 ** 31) return ms;
    throw new BadValue('Write milliseconds, or a number with ms, s, m, h or d, such as 30s; 24d at most.');
  },
};

export const lookback: ValueType<Lookback> = {
  label: 'duration, number or `off`',
  parse(value) {
    if (value.toLowerCase() === 'off') return { kind: 'off' };
    if (/^\d+(\.\d+)?$/.test(value)) return { kind: 'number', amount: value };
    const ms = durationMs(value);
    if (ms !== undefined) return { kind: 'duration', ms };
    throw new BadValue(
      'Write a duration such as 15m (ms, s, m, h or d), a number for a numeric watermark, or off.',
    );
  },
};

export const schedule: ValueType<Schedule> = {
  label: 'schedule',
  parse(value) {
    const ms = durationMs(value);
    if (ms === 0) throw new BadValue('Write an interval above 0, or leave it empty for no schedule.');
    if (ms !== undefined) return { kind: 'interval', ms };
    parseCron(value);
    return { kind: 'cron', pattern: value.split(/\s+/).join(' ') };
  },
};

export const timezone: ValueType<string> = {
  label: 'time zone',
  parse(value) {
    try {
      const known = new Intl.DateTimeFormat('en', { timeZone: value }).resolvedOptions().timeZone;
      if (/^[A-Z]/.test(known)) return known.toLowerCase() === value.toLowerCase() ? known : value;
    } catch {
      // Refused below, as is an offset, which only some versions of Node accept.
    }
    throw new BadValue('Write an IANA zone such as Europe/Berlin, or UTC.');
  },
};

export function matching(pattern: RegExp, example: string): ValueType<string> {
  return {
    label: 'text',
    parse(value) {
      if (pattern.test(value)) return value;
      throw new BadValue(`Write ${example}.`);
    },
  };
}

export function webAddress(example: string): ValueType<string> {
  return {
    label: 'text',
    parse(value) {
      if (/^https?:\/\/\S+$/i.test(value) && URL.canParse(value)) return value;
      throw new BadValue(`Write a URL such as ${example}.`);
    },
  };
}

/** A separator inside brackets or double quotes does not split. */
export function listOf<T>(item: ValueType<T>, separators = ','): ValueType<T[]> {
  const items = new RegExp(String.raw`(?:"[^"]*"|\([^()]*\)|[^${separators}])+`, 'g');
  return {
    label: 'list',
    parse(value) {
      const found = (value.match(items) ?? []).map((each) => each.trim()).filter(Boolean);
      if (found.length === 0) throw new BadValue('Write at least one item, or leave it empty.');
      return found.map(item.parse);
    },
  };
}

export const email = matching(
  /^[^@\r\n]+@[^@\s]+$/,
  'addresses such as ops@example.com, with commas between them',
);
export const emails = listOf(email, ',;');

export const cidr: ValueType<string> = {
  label: 'CIDR',
  parse(value) {
    const [, address = '', bits] = /^(.*)\/(\d+)$/.exec(value) ?? [];
    if (isIPv4(address) && Number(bits) <= 32) return value;
    throw new BadValue('Write an IPv4 range such as 10.20.0.0/16.');
  },
};

function pair(value: string, example: string): [string, string] {
  const [, name, rest] = /^("[^"]+"\s*|[^:]+):(.+)$/.exec(value) ?? [];
  if (name && rest) return [name.trim().replace(/^"(.*)"$/, '$1'), rest.trim()];
  throw new BadValue(`Write pairs such as ${example}.`);
}

export const columnType: ValueType<{ column: string; type: string }> = {
  label: 'column:type',
  parse(value) {
    const [column, type] = pair(value, 'price:numeric(12,2);note:text');
    return { column, type };
  },
};

export const columnMask: ValueType<{ column: string; method: 'hash' | 'null' | 'drop' | 'keep' }> = {
  label: 'column:method',
  parse(value) {
    const [column, method] = pair(value, 'email:hash, phone:null, notes:drop');
    return { column, method: choice('hash', 'null', 'drop', 'keep').parse(method) };
  },
};

export const dnsForwarder: ValueType<{ domain: string; servers: string[] }> = {
  label: 'domain:servers',
  parse(value) {
    const [domain = '', ...servers] = value.split(/[\s,:=]+/).filter(Boolean);
    if (/^[\w.-]+$/.test(domain) && servers.length > 0 && servers.every(isIPv4)) return { domain, servers };
    throw new BadValue(
      'Write domains with their name servers, such as corp.example:10.0.0.2,10.0.0.3;lab.example:10.1.0.2.',
    );
  },
};

const transportNames = choice('file', 'ftp', 'ftps', 'sftp', 's3', 'http');

export const transport: ValueType<Transport> = {
  label: transportNames.label,
  parse(value) {
    if (/(^|\.)CloudStorageProcessor$/i.test(value)) return 's3';
    return transportNames.parse(
      /(?:^|\.)(file|ftp|sftp)Processor$/i.exec(value)?.[1] ?? value.replace(/^https$/i, 'http'),
    );
  },
};

const formatNames = choice('csv', 'json', 'jsonl', 'xml', 'xlsx', 'parquet');
const CONNECTOR_CLASSES = [
  { legacyClass: 'TextConnector', name: 'csv' },
  { legacyClass: 'JsonConnector', name: 'json' },
  { legacyClass: 'XmlConnector', name: 'xml' },
  { legacyClass: 'ExcelConnector', name: 'xlsx' },
  { legacyClass: 'ExcelXlsxConnector', name: 'xlsx' },
] as const;

export const connector: ValueType<Pick<FormatSettings, 'name' | 'legacyClass'>> = {
  label: `${formatNames.label}, or a class`,
  parse: (value) =>
    CONNECTOR_CLASSES.find(({ legacyClass }) => value.toLowerCase().endsWith(legacyClass.toLowerCase())) ?? {
      name: formatNames.parse(value),
    },
};

/** `a=1;b=';'`. Single quotes shield a value; there are no escapes. */
export const formatParameters: ValueType<Record<string, string>> = {
  label: 'name=value;…',
  parse(value) {
    const items = value.match(/(?:=\s*'(?=;\s*\w+\s*=|$)|'[^']*'|[^;])+/g) ?? [];
    const pairs = items.flatMap((item) => {
      const equals = item.indexOf('=');
      if (equals < 0) return [];
      const written = item.slice(equals + 1);
      const setting = written === '\t' ? written : written.trim().replace(/^'([^]*)'$/, '$1');
      return [[item.slice(0, equals).trim(), setting] as const];
    });
    return Object.fromEntries(pairs);
  },
};

const DIALECT_CLASSES: Record<string, Engine> = {
  MsSqlDriver: 'sqlserver',
  MySqlDriver: 'mysql',
  PostgresDriver: 'postgres',
  OracleDriver: 'oracle',
  Db2Driver: 'db2',
  InformixDriver: 'informix',
  SybaseDriver: 'sybase',
};

export const dialectClass: ValueType<Engine> = {
  label: 'class',
  parse(value) {
    const found = Object.entries(DIALECT_CLASSES).find(([name]) =>
      value.toLowerCase().endsWith(name.toLowerCase()),
    );
    if (found) return found[1];
    throw new BadValue(
      `Write one of ${Object.keys(DIALECT_CLASSES).join(', ')}. Only an odbc: URL needs it.`,
    );
  },
};
