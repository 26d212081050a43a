import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  sign,
  verify,
  type KeyObject,
} from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import type { AgentConfig } from '../config/model.ts';
import { messageOf, terminal } from '../data/errors.ts';
import { ifPresent } from '../state/disk.ts';

export interface LicenseTerms {
  client: string;
  /** The last day on which it is valid, in UTC: `2027-12-31`. */
  expires: string;
}

export interface LicenseCheck extends Partial<LicenseTerms> {
  status: 'not-needed' | 'valid' | 'expired' | 'invalid' | 'missing';
  file?: string;
  message: string;
}

const VERSION = 1;
const FOLDER = 'license';
const DAY_MS = 86_400_000;
const BEST_FIRST: LicenseCheck['status'][] = ['valid', 'expired', 'invalid'];

/** The public key is one line of Base64, so that it fits a properties file. */
export function generateKeys(): { publicKey: string; privateKey: string } {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  return {
    publicKey: publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
    privateKey: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

/** Gives the text of a `.lic` file. */
export function issueLicense(terms: LicenseTerms, privateKey: string): string {
  const signature = sign(null, signedBytes(terms), ed25519(createPrivateKey(privateKey))).toString('base64');
  return `${JSON.stringify({ version: VERSION, ...terms, signature }, undefined, 2)}\n`;
}

/** Judges the best of the home's licences, so that a new one can lie beside the old. */
export function checkLicense({ licensePublicKey, home, client }: AgentConfig, now: number): LicenseCheck {
  if (licensePublicKey === undefined) {
    return { status: 'not-needed', message: 'No licence is needed, because license.public.key is not set.' };
  }
  try {
    const key = readPublicKey(licensePublicKey);
    const [best] = licensesIn(home)
      .map((file) => judge(file, key, client, now))
      .sort((a, b) => (b.expires ?? '').localeCompare(a.expires ?? ''))
      .sort((a, b) => BEST_FIRST.indexOf(a.status) - BEST_FIRST.indexOf(b.status));
    return (
      best ?? {
        status: 'missing',
        message: `There is no licence. Put the .lic file for ${client} into ${join(home, FOLDER)}.`,
      }
    );
  } catch (error) {
    return { status: 'invalid', message: `The licence cannot be checked: ${messageOf(error)}` };
  }
}

export function licensesIn(home: string): string[] {
  const names = ifPresent(() => readdirSync(join(home, FOLDER))) ?? [];
  return names.filter((name) => /\.lic$/i.test(name)).map((name) => join(home, FOLDER, name));
}

export function allowsWork({ status }: LicenseCheck): boolean {
  return status === 'valid' || status === 'not-needed';
}

function judge(file: string, key: KeyObject, ownClient: string, now: number): LicenseCheck {
  const terms = verifiedTerms(readFileSync(file, 'utf8'), key);
  if (!terms) {
    const message = `${file} is not a licence signed for license.public.key, or it was changed. Ask for a new one.`;
    return { status: 'invalid', file, message };
  }
  const { client, expires } = terms;
  if (client !== ownClient) {
    const message = `${file} is for the client ${client}, but this agent's client is ${ownClient}.`;
    return { status: 'invalid', file, ...terms, message };
  }
  if (now < Date.parse(expires) + DAY_MS) {
    return {
      status: 'valid',
      file,
      ...terms,
      message: `The licence for ${client} is valid through ${expires}.`,
    };
  }
  const message = `The licence for ${client} expired after ${expires}. Put a new one beside ${file}.`;
  return { status: 'expired', file, ...terms, message };
}

function verifiedTerms(text: string, key: KeyObject): LicenseTerms | undefined {
  try {
    const { version, client, expires, signature } = JSON.parse(text.trim()) as LicenseTerms & {
      version: number;
      signature: string;
    };
    const isSigned = verify(null, signedBytes({ client, expires }), key, Buffer.from(signature, 'base64'));
    return version === VERSION && isSigned ? { client, expires } : undefined;
  } catch {
    return undefined;
  }
}

function signedBytes({ client, expires }: LicenseTerms): Buffer {
  return Buffer.from(JSON.stringify(['integration-agent license', VERSION, client, expires]));
}

function readPublicKey(keyOrPath: string): KeyObject {
  const text = isAbsolute(keyOrPath) ? readFileSync(keyOrPath, 'utf8') : keyOrPath;
  const der = Buffer.from(text.replace(/-----[^-]+-----|\s/g, ''), 'base64');
  try {
    return ed25519(createPublicKey({ key: der, type: 'spki', format: 'der' }));
  } catch (cause) {
    throw terminal('license.public.key is not an Ed25519 public key. Use the one from `license keygen`.', {
      cause,
    });
  }
}

function ed25519(key: KeyObject): KeyObject {
  if (key.asymmetricKeyType !== 'ed25519') throw terminal('The key is not an Ed25519 key.');
  return key;
}
