/** When a session may go without TLS, for the engines whose servers say whether they have it. */
import { BlockList, isIPv6 } from 'node:net';
import { type AgentError, terminal } from '../data/errors.ts';

export interface TlsSwitch {
  /** For messages. */
  server: string;
  prefix: string;
  /** The URL's parameter that switches TLS off, such as `sslmode=disable`. */
  tlsOff: string;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** `address` is a connected socket's `remoteAddress`. */
export function isLoopback(address: string | undefined): boolean {
  return address !== undefined && LOOPBACK.check(address, isIPv6(address) ? 'ipv6' : 'ipv4');
}

export function tlsLost(names: TlsSwitch): AgentError {
  return refusal('had TLS last time and now offers none', names);
}

export function passwordExposed(names: TlsSwitch): AgentError {
  return refusal(
    'offers no TLS, and asks for the password in a form that others on the network could read',
    names,
  );
}

function refusal(fault: string, { server, prefix, tlsOff }: TlsSwitch): AgentError {
  return terminal(
    `${server} ${fault}, so the agent did not log in. Turn TLS on at the server, or accept the risk with ${tlsOff} in ${prefix}.url.`,
    { step: 'tls' },
  );
}
