import type { FormatParameter } from '../config/keys/format-parameters.ts';
import type { FormatSettings } from '../config/model.ts';
import { terminal, type AgentError } from '../data/errors.ts';

/** Names a parameter that the user has set. */
export function setting(example: string): string {
  return `${example} in format.connector.params`;
}

/** Names a parameter that the user should add, and the key to add it to. */
export function newSetting({ parametersKey }: FormatSettings, example: string): string {
  return parametersKey === undefined ? setting(example) : `${example} in ${parametersKey}`;
}

export function badParameter(name: string, value: string, expected: string): AgentError {
  return terminal(`${setting(`${name}=${value}`)} is not valid: ${expected}.`);
}

/** An empty value means "not set". */
export function textParameter({ parameters }: FormatSettings, name: FormatParameter): string | undefined {
  return parameters[name] || undefined;
}

export function choiceParameter<T>(
  settings: FormatSettings,
  name: FormatParameter,
  choices: Record<string, T>,
): T | undefined {
  const value = textParameter(settings, name);
  if (value === undefined) return undefined;
  if (Object.hasOwn(choices, value.toLowerCase())) return choices[value.toLowerCase()];
  throw badParameter(name, value, `write one of ${Object.keys(choices).join(' ')}`);
}

const BOOLEANS = { true: true, yes: true, y: true, 1: true, false: false, no: false, n: false, 0: false };

export function booleanParameter(settings: FormatSettings, name: FormatParameter): boolean | undefined {
  return choiceParameter(settings, name, BOOLEANS);
}
