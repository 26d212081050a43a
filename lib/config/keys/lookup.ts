import { distance } from 'fastest-levenshtein';
import { AGENT_KEYS, XML_KEYS } from './agent-keys.ts';
import { DESTINATION_KEYS, FILE_SOURCE_KEYS, HEADER, XML_CONNECTION_KEYS } from './endpoint-keys.ts';
import type { Key, KeyTable } from './key.ts';
import { DATASET_KEYS, SCENARIO_KEYS } from './scenario-keys.ts';

export type Group = 'agent' | 'scenario' | 'dataset' | 'destination' | 'file.source' | 'etl.config';

export interface KnownKey {
  group: Group;
  /** The scenario, destination, file source or XML schedule. */
  owner: string;
  /** In capitals. */
  dataset?: string;
  /** One spelling for all the ways to write this key. */
  canonical: string;
  declared: Key;
}

type Spellings = Map<string, { ending: string; declared: Key }>;

function spellings(table: KeyTable): Spellings {
  const all = Object.entries(table).flatMap(([ending, declared]) =>
    [ending, ...(declared.aliases ?? [])].map((spelling) => [spelling, { ending, declared }] as const),
  );
  return new Map(all);
}

const ENDINGS: Record<Group, Spellings> = {
  agent: spellings(AGENT_KEYS),
  scenario: spellings(SCENARIO_KEYS),
  dataset: spellings(DATASET_KEYS),
  destination: spellings(DESTINATION_KEYS),
  'file.source': spellings(FILE_SOURCE_KEYS),
  'etl.config': spellings(XML_KEYS),
};

const CONNECTION_ENDINGS = spellings(XML_CONNECTION_KEYS);
const GROUPED = /^(scenario|destination|file\.source|etl\.config)\.([^]*)$/;
const SECRET_HEADER = /auth|key|token|secret|cookie|password|signature/i;

/** Every way to cut `a.b.c` at a dot, with the longest ending first. */
function cuts(dotted: string): [name: string, ending: string][] {
  return [...dotted.matchAll(/(?<=[^])\./g)].map(({ index }) => [
    dotted.slice(0, index),
    dotted.slice(index + 1),
  ]);
}

export function lookUpKey(key: string): KnownKey | undefined {
  const [, group = 'agent', rest = key] = (GROUPED.exec(key) ?? []) as [string?, Group?, string?];
  if (group === 'agent') {
    const found = ENDINGS.agent.get(key);
    return found && { group, owner: '', canonical: found.ending, declared: found.declared };
  }
  if (group === 'scenario') return lookUpScenarioKey(rest);
  const ofConnection = group === 'etl.config' ? lookUpConnectionKey(rest) : undefined;
  if (ofConnection) return ofConnection;
  for (const [owner, spelling] of cuts(rest)) {
    const header = /^header\.([^]+)$/.exec(spelling)?.[1];
    const found = ENDINGS[group].get(header ? HEADER : spelling);
    if (!found) continue;
    const declared = header ? { ...found.declared, secret: SECRET_HEADER.test(header) } : found.declared;
    return { group, owner, canonical: `${group}.${owner}.${header ? spelling : found.ending}`, declared };
  }
  return undefined;
}

/** `etl.config.NAME.connection.ALIAS.ENDING`: what an XML file has no element for. */
function lookUpConnectionKey(dotted: string): KnownKey | undefined {
  const [, owner, rest = ''] = /^(.+?)\.connection\.(.+)$/.exec(dotted) ?? [];
  const declared = cuts(rest)
    .map(([, ending]) => CONNECTION_ENDINGS.get(ending)?.declared)
    .find(Boolean);
  return declared && { group: 'etl.config', owner: owner!, canonical: `etl.config.${dotted}`, declared };
}

function lookUpScenarioKey(dotted: string): KnownKey | undefined {
  const [owner = '', rest = ''] = cuts(dotted)[0] ?? [];
  const own = ENDINGS.scenario.get(rest);
  if (own)
    return { group: 'scenario', owner, canonical: `scenario.${owner}.${own.ending}`, declared: own.declared };
  // An ending with no dataset before it must not be read as a shorter one: `always.full` as ALWAYS's `full`.
  if (ENDINGS.dataset.has(rest)) return undefined;
  for (const [name, spelling] of cuts(rest)) {
    const found = ENDINGS.dataset.get(spelling);
    if (!found) continue;
    const dataset = name.toUpperCase();
    const canonical = `scenario.${owner}.${dataset}.${found.ending}`;
    return { group: 'dataset', owner, dataset, canonical, declared: found.declared };
  }
  return undefined;
}

/** The known key that is the fewest edits from this one. */
export function nearestKey(key: string): { key: string; edits: number } {
  const [, group, rest = ''] = (GROUPED.exec(key) ?? []) as [string?, Group?, string?];
  const under = (prefix: string, of: Group): string[] =>
    [...ENDINGS[of].keys()].map((ending) => prefix + ending);
  const named = (prefix: string, dotted: string, of: Group): string[] => {
    const names = cuts(dotted).map(([name]) => name);
    return (names.length > 0 ? names : ['NAME']).flatMap((name) => under(`${prefix}.${name}.`, of));
  };

  let candidates: string[];
  if (group === 'scenario') {
    const [owner = 'NAME', tail = rest] = cuts(rest)[0] ?? [];
    if (ENDINGS.dataset.has(tail)) return { key: `scenario.${owner}.DATASET.${tail}`, edits: 0 };
    candidates = [...under(`scenario.${owner}.`, 'scenario'), ...named(`scenario.${owner}`, tail, 'dataset')];
  } else if (group) {
    candidates = named(group, rest, group);
  } else {
    const tail = key.slice(key.indexOf('.'));
    const regrouped = ['scenario', 'destination'].map((word) => word + tail).filter(lookUpKey);
    candidates = [...under('', 'agent'), ...regrouped];
  }
  return candidates
    .filter((candidate) => candidate !== key)
    .map((candidate) => ({ key: candidate, edits: distance(key.toLowerCase(), candidate.toLowerCase()) }))
    .reduce((best, each) => (each.edits < best.edits ? each : best));
}
