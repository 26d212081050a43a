import { readFileSync } from 'node:fs';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { CreateSecretCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { roundOf } from '../../lib/lambda/hand-over.ts';
import { handler } from '../../lib/lambda/scenario-handler.ts';
import { DynamoStateStore } from '../../lib/state/dynamo-store.ts';
import type { Lease } from '../../lib/state/store.ts';
import { ITEMS } from '../engine/shop.ts';
import { createStateTable } from '../state/dynamo-table.ts';
import { needsMoto, useMoto } from '../support/moto.ts';
import { needsPostgres, postgresPassword, postgresUser, usePostgres } from '../support/postgres.ts';
import { describeWith, temporaryFolder } from '../support/servers.ts';

// Never regenerate the sample: schedules and running executions keep these messages across a deploy. Its records
// are those of a run that has just handed over two slices, and of a verify that has handed over all of its work.
const SAMPLE = readFileSync(new URL('fixtures/format-1-messages.json', import.meta.url), 'utf8');

const invoke = (message: object) => handler(message, { getRemainingTimeInMillis: () => 900_000 } as never);

test('a round is written as in format 1, which the state machines of running executions read', () => {
  const slices = [0, 1].map((slice) => ({ dataset: 'ITEMS', slice }));
  expect(roundOf({ leaseToken: 'TOKEN', slices }, 1500)).toEqual(JSON.parse(SAMPLE).messages.round);
});

describeWith([needsMoto, needsPostgres], 'messages in format 1', () => {
  useMoto();
  const server = usePostgres();

  beforeAll(async () => {
    await createStateTable('state');
    await new S3Client().send(new CreateBucketCommand({ Bucket: 'state' }));
    const secret = { Name: 'shop', SecretString: postgresPassword };
    await new SecretsManagerClient().send(new CreateSecretCommand(secret));
    vi.stubEnv('AGENT_TABLE', 'state').stubEnv('AGENT_BUCKET', 'state');
    vi.stubEnv('AGENT_SCENARIO', 's').stubEnv('AGENT_DEPLOYMENT', 'd1');
  });
  afterAll(() => void vi.unstubAllEnvs());

  async function inFlight() {
    // The Lambda's log and metrics.
    for (const stream of [process.stdout, process.stderr]) vi.spyOn(stream, 'write').mockReturnValue(true);
    onTestFinished(() => void vi.restoreAllMocks());
    vi.stubEnv('LAMBDA_TASK_ROOT', temporaryFolder());
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(`${ITEMS}; insert into items select i, 'a', timestamp '2025-01-06' + i * interval '1 day'
      from generate_series(1, 10) i`);
    await copy.sql(ITEMS);
    const state = new DynamoStateStore({ table: 'state', bucket: 'state' });
    const lease = (await state.acquire('s', 60_000)) as Lease;
    onTestFinished(() => lease.release());
    for (const { key } of await state.list('s', [])) await lease.remove(key);
    const fill = { TOKEN: lease.token, SOURCE_URL: source.url, COPY_URL: copy.url, USER_NAME: postgresUser };
    const filled = Object.entries(fill).reduce((text, pair) => text.replaceAll(...pair), SAMPLE);
    const { messages, records, agentRecords } = JSON.parse(filled);
    for (const { key, value } of records) await lease.write(key, value);
    const agentLease = (await state.acquire('.agent', 60_000)) as Lease;
    for (const { key, value } of agentRecords) await agentLease.write(key, value);
    await agentLease.release();
    return { ...messages, source, copy, state };
  }

  test("end a run, and a schedule's goes on from it with the pushed configuration", async () => {
    const { round, tick, source, copy } = await inFlight();
    const slices = [];
    for (const turn of round.slices) slices.push(await invoke(turn));
    expect(slices).toEqual(round.slices.map((turn: object) => ({ ...turn, turns: 1, again: false })));
    expect(await invoke({ ...round, slices })).toEqual({ status: 'succeeded' });
    expect(await copy.sql('select count(*) from items')).toEqual([['10']]);

    await source.sql("insert into items values (11, 'a', '2025-02-01')");
    expect([await invoke(tick), await invoke(tick)]).toEqual([
      { status: 'succeeded' },
      { status: 'duplicate' },
    ]);
    expect(await copy.sql('table items order by id')).toEqual(await source.sql('table items order by id'));
  });

  test('fail a run whose slice has failed on every try', async () => {
    const { round, failure, state } = await inFlight();
    expect(await invoke({ ...round, slices: [{ ...round.slices[0], failure }] })).toEqual({
      status: 'failed',
    });
    expect(await state.read('s', ['history'])).toMatchObject({
      runs: [{ error: expect.stringContaining('Lambda.Unknown: The cause could not be determined.') }],
    });
  });

  test('end a verify', async () => {
    const { verifyRound, state } = await inFlight();
    // The sample's first load is still under way.
    expect(await invoke(verifyRound)).toEqual({ status: 'failed' });
    expect(await state.read('s', ['verify'])).toMatchObject({
      ended: true,
      tables: [{ dataset: 'ITEMS', message: expect.stringContaining('no load of them has been completed') }],
    });
  });

  test('are told from those of a later release', async () => {
    const { round } = await inFlight();
    await expect(invoke({ ...round, version: 2 })).rejects.toThrow('does not know this request');
  });
});
