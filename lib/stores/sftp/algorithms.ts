import type { Algorithms, ServerHostKeyAlgorithm } from 'ssh2';
import type { Location } from '../../config/model.ts';

/** What the client knows and does not offer by itself. These come last, so a server that has better ones uses those. */
const LEGACY = {
  kex: {
    append: [
      'diffie-hellman-group14-sha1',
      'diffie-hellman-group-exchange-sha1',
      'diffie-hellman-group1-sha1',
    ],
  },
  cipher: { append: ['aes256-cbc', 'aes192-cbc', 'aes128-cbc', '3des-cbc'] },
  hmac: { append: ['hmac-sha2-256-96', 'hmac-sha2-512-96', 'hmac-sha1-96', 'hmac-md5'] },
  serverHostKey: { append: ['ssh-dss'] },
} as Algorithms;

/** `hostKeys` are the types of the keys that we know of the server, if any. */
export function algorithmsOf(
  { legacyAlgorithms }: Location,
  hostKeys?: ServerHostKeyAlgorithm[],
): Algorithms {
  return { ...(legacyAlgorithms && LEGACY), ...(hostKeys && { serverHostKey: hostKeys }) };
}

/** The step to take when client and server have no algorithm of some sort in common. */
export function mismatchAdvice(reason: string, { prefix, legacyAlgorithms }: Location): string {
  const legacy = `${prefix}.legacy.algorithms=true`;
  if (/host key/i.test(reason)) {
    const old = legacyAlgorithms ? '' : ` For a DSA key, set ${legacy}.`;
    return `If the server has a new type of host key, set ${prefix}.host.key to it.${old}`;
  }
  return legacyAlgorithms
    ? "The agent knows none that the server offers. Ask the server's owner to enable a common one."
    : `The server offers none that the agent uses by default. For old ones, such as diffie-hellman-group14-sha1 or aes128-cbc, set ${legacy}.`;
}
