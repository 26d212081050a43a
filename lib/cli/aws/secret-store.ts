import {
  CreateSecretCommand,
  DescribeSecretCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
  TagResourceCommand,
} from '@aws-sdk/client-secrets-manager';
import type { AgentConfig } from '../../config/model.ts';
import { BadRequest } from '../../engine/request.ts';
import { digestOf } from '../../lambda/deployment/names.ts';
import { awsFailure } from './lambdas.ts';

const TIMEOUT_MS = 30_000;
const OWNER_TAG = 'integration-agent:agent-id';

/** A secret's name holds only the client, which two agents may share. So a tag tells whose it is. */
export class SecretStore {
  readonly #client: SecretsManagerClient;
  readonly #owner: string;

  constructor({ agentId, aws }: AgentConfig) {
    this.#client = new SecretsManagerClient({ region: aws.region });
    this.#owner = /^[\w.:/=+@ -]{1,256}$/.test(agentId) ? agentId : digestOf(agentId);
  }

  /** One with no tag goes to the first agent that pushes it. */
  async refuseForeign(name: string): Promise<void> {
    const secret = await this.#client
      .send(new DescribeSecretCommand({ SecretId: name }), inTime())
      .catch((error: unknown) => {
        if ((error as Error).name === 'ResourceNotFoundException') return undefined;
        throw awsFailure(
          error,
          `look at the secret ${name} (secretsmanager:DescribeSecret), so the file was not changed`,
        );
      });
    const owner = secret?.Tags?.find(({ Key }) => Key === OWNER_TAG)?.Value ?? this.#owner;
    if (owner === this.#owner) return;
    throw new BadRequest(
      `The secret ${name} belongs to the agent-id ${owner}, and was not changed. Give this agent a client of its own. ` +
        `If it is the same agent under a new id, remove the secret's tag ${OWNER_TAG}.`,
    );
  }

  async put(name: string, value: string): Promise<void> {
    const Tags = [{ Key: OWNER_TAG, Value: this.#owner }];
    const fail = (error: unknown): never => {
      throw awsFailure(error, `store the secret ${name}, so the file was not changed`);
    };
    try {
      await this.#client.send(new CreateSecretCommand({ Name: name, SecretString: value, Tags }), inTime());
      return;
    } catch (error) {
      if ((error as Error).name !== 'ResourceExistsException') fail(error);
    }
    // Another agent may have made it just now.
    await this.refuseForeign(name);
    try {
      await this.#client.send(new TagResourceCommand({ SecretId: name, Tags }), inTime());
      await this.#client.send(new PutSecretValueCommand({ SecretId: name, SecretString: value }), inTime());
    } catch (error) {
      fail(error);
    }
  }
}

function inTime(): { abortSignal: AbortSignal } {
  return { abortSignal: AbortSignal.timeout(TIMEOUT_MS) };
}
