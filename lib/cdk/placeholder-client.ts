import { PLACEHOLDER_CLIENT } from '../cli/starter.ts';
import { ConfigError } from '../config/problems.ts';

/** A flag that `init` writes into a new `cdk.json`. Synth cannot see what is deployed, so older homes go without. */
export const REFUSE_PLACEHOLDER = 'integration-agent:refusePlaceholderClient';

export function refusePlaceholderClient(client: string, file: string, flag: unknown): void {
  if (String(flag) !== 'true' || client.toLowerCase() !== PLACEHOLDER_CLIENT.toLowerCase()) return;
  const message =
    `It is still "${client}", so this stack would replace that of any other such agent in the account. Set a name of ` +
    `your own. If your stack is already deployed under this one, remove ${REFUSE_PLACEHOLDER} from cdk.json.`;
  throw new ConfigError([{ file, key: 'client', message }]);
}
