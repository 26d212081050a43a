import { roughly } from '../../data/wording.ts';
import { markup, type Markup } from './markup.ts';

export type Tone = 'good' | 'warn' | 'bad' | 'busy' | 'idle';

export function badge(tone: Tone, label: string): Markup {
  return markup`<span class="badge ${tone}">${label}</span>`;
}

export function utc(time: string): string {
  return `${time.slice(0, 19).replace('T', ' ')} UTC`;
}

/** `5 min ago` or `in 20 s`, with the exact time as its tip. */
export function relative(time: string, now: number): Markup {
  const ms = Date.parse(time) - now;
  const words =
    ms > 0 ? `in ${roughly(Math.max(ms, 1000))}` : ms > -1000 ? 'just now' : `${roughly(-ms)} ago`;
  return markup`<time datetime="${time}" title="${utc(time)}">${words}</time>`;
}
