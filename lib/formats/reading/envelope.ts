/** Tells a list of records with some facts about it from one record that holds a list. */
import { looseName } from './names.ts';
import type { Reading } from './table.ts';

/** `items` and `lines` are missing on purpose: an order has those too. */
const LIST_NAME = /^(data|results?|records?|rows?|values?|hits|response|payload|export|feed|rss|envelope)$/;
const FACT_NAME =
  /^[@$]|count$|^(total|num)(results|records|rows|items|pages|size|elements|found)|^(per)?page|^paging$|^pagination$|^(has|is)(more|next|last)|^(next|prev)|cursor|^(total|limit|offset|skip|size|start|status|success|ok|done|code|message|errors?|warnings?|meta|metadata|info|links|self|kind|object|etag|version|apiversion|took|requestid|timestamp)$|^(generated|exported|fetched|retrieved|(last)?updated)|^(incompleteresults|query|source|licen[cs]e|copyright|attribution|disclaimer)$/;

export interface Wrapping {
  /** The names that lead to the records. */
  path: string[];
  /** The names of the values that lie beside that path. */
  beside: string[];
}

/** With no table to tell, only the names can. */
export function isEnvelope({ dataset = '' }: Reading, { path, beside }: Wrapping): boolean {
  const isListName = (name: string): boolean => LIST_NAME.test(name) || name === looseName(dataset);
  return path.map(looseName).some(isListName) || beside.every((name) => FACT_NAME.test(looseName(name)));
}
