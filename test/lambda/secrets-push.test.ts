import { chmodSync, chownSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  CreateSecretCommand,
  DescribeSecretCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
  TagResourceCommand,
} from '@aws-sdk/client-secrets-manager';
import { mockClient } from 'aws-sdk-client-mock';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { encrypt } from '../../lib/config/encryption.ts';
import { command, newHome } from '../cli/command.ts';

const FOLDER = 'integration-agent/example-d029f87e/';
const manager = mockClient(SecretsManagerClient);
beforeEach(() => void manager.reset().resolves({}));

const created = () =>
  Object.fromEntries(
    manager
      .commandCalls(CreateSecretCommand)
      .map(({ args: [{ input }] }) => [input.Name!.replace(FOLDER, ''), input.SecretString]),
  );

test('moves every kind of secret, and leaves the rest of the file byte for byte', async () => {
  const home = newHome();
  writeFileSync(join(home.folder, 'id'), '-----BEGIN KEY-----\nabc\n');
  const lines = {
    'source.password.line-5': ['source.password', 'overridden', 'overridden'],
    'source.password': ['source.password', 'pä\\\\ss \\\r\n   word ', 'pä\\ss word '],
    'destination.a.url': [
      'destination.a.url',
      'postgres://u:in%40url@${env:HOST}/d',
      'postgres://u:in%40url@db.invalid/d',
    ],
    'destination.b.password': [
      'destination.b.password',
      await encrypt(home.folder, 'was-encrypted'),
      'was-encrypted',
    ],
    'destination.b.private.key': ['destination.b.private.key', 'id', '-----BEGIN KEY-----\nabc\n'],
    'web.server.token': ['web.server.token', '${env:TOKEN}', 'from-the-environment'],
  };
  const file = (valueOf: (name: string, written: string) => string) =>
    Buffer.from(
      ['agent-id=a', 'client=Example', '# café', 'source.url=jdbc:postgresql://db.invalid/shop']
        .concat(Object.entries(lines).map(([name, [key, written]]) => `${key} = ${valueOf(name, written!)}`))
        .concat(
          'destination.b.transport=sftp',
          'destination.b.url=sftp://u@host.invalid',
          'destination.a.password=${secret:mine}',
          '',
        )
        .join('\r\n'),
      'latin1',
    );
  writeFileSync(
    home.file,
    file((_, written) => written),
  );
  chmodSync(home.file, 0o600);

  const pushed = await command(home.folder, ['secrets', 'push'], {
    env: { HOST: 'db.invalid', TOKEN: 'from-the-environment' },
  });
  expect(pushed.status, pushed.stderr).toBe(0);
  expect(created()).toEqual(
    Object.fromEntries(Object.entries(lines).map(([name, [, , value]]) => [name, value])),
  );
  expect(readFileSync(home.file)).toEqual(file((name) => `\${secret:${FOLDER}${name}}`));
  expect(statSync(home.file).mode & 0o777).toBe(0o600);
  expect(await home.json('secrets', 'push')).toMatchObject({ status: 0, secrets: [] });
});

const ownedBy = (Value: string) => [{ Key: 'integration-agent:agent-id', Value }];
const TWO_PASSWORDS =
  'source.url=jdbc:postgresql://db.invalid/shop\nsource.password=first-secret\nweb.server.token=second-secret';

test('gives a secret that exists a new version', async () => {
  manager.on(CreateSecretCommand).rejectsOnce({ name: 'ResourceExistsException' }).resolves({});
  manager.on(PutSecretValueCommand).resolves({});
  expect((await newHome(TWO_PASSWORDS).cli('secrets', 'push')).status).toBe(0);
  expect(manager.commandCalls(PutSecretValueCommand).map(({ args }) => args[0].input)).toEqual([
    { SecretId: `${FOLDER}source.password`, SecretString: 'first-secret' },
  ]);
  expect(manager.commandCalls(TagResourceCommand).map(({ args }) => args[0].input.Tags)).toEqual([
    ownedBy('agent-1'),
  ]);
});

test("changes no secret if one is another agent's", async () => {
  const home = newHome(TWO_PASSWORDS);
  const before = readFileSync(home.file);
  const token = { SecretId: `${FOLDER}web.server.token` };
  manager.on(DescribeSecretCommand, token).resolves({ Tags: ownedBy('agent-2') });
  expect(await home.cli('secrets', 'push')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('belongs to the agent-id agent-2'),
  });
  expect([created(), manager.commandCalls(PutSecretValueCommand), readFileSync(home.file)]).toEqual([
    {},
    [],
    before,
  ]);

  manager.on(DescribeSecretCommand, token).resolves({ Tags: ownedBy('agent-1') });
  expect((await home.cli('secrets', 'push')).status).toBe(0);
  expect(manager.commandCalls(CreateSecretCommand)[0]!.args[0].input.Tags).toEqual(ownedBy('agent-1'));
});

test('refuses the client that init writes', async () => {
  expect(await newHome(`client=My Company\n${TWO_PASSWORDS}`).cli('secrets', 'push')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Set client to a name of your own'),
  });
  expect(manager.calls()).toEqual([]);
});

test('leaves the file as it was if one secret cannot be stored', async () => {
  manager
    .on(CreateSecretCommand)
    .resolvesOnce({})
    .rejects({ name: 'ThrottlingException', message: 'Rate exceeded' });
  const home = newHome(TWO_PASSWORDS);
  const before = readFileSync(home.file);
  expect(await home.cli('secrets', 'push')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/file was not changed: Rate exceeded/),
  });
  expect(readFileSync(home.file)).toEqual(before);
});

test("keeps the file's mode under a strict umask, and its owner when root pushes", async () => {
  const home = newHome(TWO_PASSWORDS);
  chmodSync(home.file, 0o640);
  if (process.getuid?.() === 0) chownSync(home.file, 4711, 4712);
  const { mode, uid, gid } = statSync(home.file);
  const umask = process.umask(0o077);
  onTestFinished(() => void process.umask(umask));
  expect((await home.cli('secrets', 'push')).status).toBe(0);
  expect(statSync(home.file)).toMatchObject({ mode, uid, gid });
});
