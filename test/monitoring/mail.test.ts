import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { newHome } from '../cli/command.ts';
import { needsOpenSsl, selfSigned } from '../support/certificate.ts';
import { freePort, temporaryFolder, testWith } from '../support/servers.ts';
import { smtpPassword, smtpServer } from '../support/smtp.ts';
import { MINUTE, scenarioKeys, watchedAgent } from './support.ts';

const LOGIN = `mail.smtp.user=agent\nmail.smtp.password=${smtpPassword}\n`;

async function mailingAgent(keys = '', options?: Parameters<typeof smtpServer>[0]) {
  const smtp = await smtpServer(options);
  return { smtp, agent: await watchedAgent(scenarioKeys('shop') + smtp.properties + keys) };
}

test('a lasting failure mails hourly at most, also across a restart, and once on recovery', async () => {
  const { smtp, agent } = await mailingAgent();
  await agent.run();
  const counts = [];
  for (const minutes of [0, 30, 29, 1, 5]) {
    agent.clock.now += minutes * MINUTE;
    agent.restart();
    await agent.fail();
    counts.push(smtp.mails.length);
  }
  expect(counts).toEqual([1, 1, 1, 2, 2]);
  await agent.run();
  await agent.run();
  expect(smtp.subjects()).toEqual([
    '[Example] shop failed',
    '[Example] shop failed',
    '[Example] shop works again',
  ]);
  expect(smtp.mails[1]!.text).toMatch(/failing since 2030-03-04T10:00:20[^]*The disk is full/);
  expect(smtp.mails[1]!.text.match(/The disk is full/g)).toHaveLength(1);
});

test.each([[['write']], [['list']], [['write', 'list']]] as const)(
  'a spool that cannot %s hides no failure, and lifts no limit on mail',
  async (broken) => {
    const { smtp, agent } = await mailingAgent();
    const full = new Error('No space left on device');
    const spies = broken.map((step) => vi.spyOn(agent.context.spool, step).mockRejectedValue(full));
    for (let run = 0; run < 3; run++)
      await expect(agent.monitor.observe('shop', () => Promise.reject(full))).rejects.toBe(full);
    expect(smtp.subjects()).toEqual(['[Example] shop failed']);
    expect((await agent.health()).status).not.toBe('ok');

    for (const spy of spies) spy.mockRestore();
    await agent.run();
    await agent.run();
    expect(smtp.subjects()).toEqual(['[Example] shop failed', '[Example] shop works again']);
  },
);

test('a mail has the branding and every recipient, hides the blind copy, and holds no secret', async () => {
  const { smtp, agent } = await mailingAgent(`${LOGIN}mail.from=agent@example.com
    mail.smtp.cc=cc@example.com
    mail.smtp.bcc=bcc@example.com
    client=Zürich\\r\\nBcc: other@example.com
    app.title=Data Feeds
    app.vendor=Example Services`);
  await agent.fail(`Refused ${smtpPassword}.`);
  const [mail] = smtp.mails;
  expect(mail).toMatchObject({
    from: '"Data Feeds" <agent@example.com>',
    subject: '[Zürich Bcc: other@example.com] shop failed',
    recipients: ['ops@example.com', 'cc@example.com', 'bcc@example.com'],
    user: 'agent',
  });
  expect(mail!.text).toMatch(/Refused \*\*\*\.[^]*Data Feeds, Example Services/);
  expect(mail!.headers).not.toMatch(/^bcc/im);
});

test('each trigger mails only when it is switched on', async () => {
  const unreachable = `monitor.url=jdbc:postgresql://127.0.0.1:${await freePort()}/x
    monitor.heart.beat=true
    monitor.report.metrics=true
    license.public.key=MCowBQYDK2VwAyEAGb9ECWmEzf6FQbrBZ9w7lshQhqowtrbLDFw4rXAxZuE=
    notification.onfail=false\n`;
  const subjects = {
    onfail: 'shop failed',
    onsuccess: 'shop succeeded',
    'onfail.log': 'Cannot record the metrics',
    'onfail.heartbeat': 'Cannot record the heartbeats',
    onshutdown: 'agent-1 has stopped',
    onslicenseexpire: 'The licence is not valid',
  };
  for (const [trigger, subject] of Object.entries(subjects)) {
    const { smtp, agent } = await mailingAgent(`${unreachable}notification.${trigger}=true`);
    await agent.run();
    await agent.fail();
    await agent.monitor.heartbeat();
    await agent.monitor.heartbeat();
    await agent.monitor.announceStop('it got a signal');
    expect(smtp.subjects()).toEqual([`[Example] ${subject}`]);
  }
});

test('with starttls.enable, a server that offers no TLS gets neither password nor mail', async () => {
  const { smtp, agent } = await mailingAgent(`${LOGIN}mail.smtp.starttls.enable=true`);
  await agent.fail();
  expect([smtp.logins, smtp.mails]).toEqual([[], []]);
  expect(agent.logged.at(-1)).toMatch(/^severe: Cannot send the mail "shop failed".*must offer STARTTLS/);
  expect(await agent.codes()).toContain('mail');
});

testWith(
  needsOpenSsl,
  'a certificate that cannot be verified is refused, except from a relay that needs no login',
  async () => {
    const files = selfSigned(temporaryFolder());
    const tls = { key: readFileSync(files.key), cert: readFileSync(files.certificate) };
    for (const keys of ['mail.smtp.starttls.enable=true', LOGIN]) {
      const { smtp, agent } = await mailingAgent(keys, tls);
      await agent.fail();
      expect([smtp.logins, smtp.mails]).toEqual([[], []]);
      expect(agent.logged.at(-1)).toContain('NODE_EXTRA_CA_CERTS');
    }
    const relay = await mailingAgent('', tls);
    await relay.agent.fail();
    expect(relay.smtp.mails).toHaveLength(1);
  },
);

test('a mail that was refused is tried again after a minute, and a refused recipient is logged', async () => {
  let refused = /./;
  const { smtp, agent } = await mailingAgent('mail.smtp.cc=gone@example.com', {
    onRcptTo: ({ address }, _, done) => done(refused.test(address) ? new Error('Not now') : null),
  });
  expect((await agent.fail()).status).toBe('failed');
  refused = /gone/;
  await agent.fail();
  expect(smtp.mails).toEqual([]);
  agent.clock.now += MINUTE;
  await agent.fail();
  expect(smtp.mails).toMatchObject([{ recipients: ['ops@example.com'] }]);
  expect(agent.logged.at(-1)).toBe('severe: The mail server refused the recipients gone@example.com.');
  expect(await agent.codes()).not.toContain('mail');
});

test('a recovery mail outlasts a mail server that is down, which is not asked on every run', async () => {
  const server = { isDown: false, refusals: 0 };
  const { smtp, agent } = await mailingAgent('notification.onsuccess=true', {
    onConnect: (_, done) => done(server.isDown ? new Error(`Refusal ${++server.refusals}`) : null),
  });
  await agent.fail();
  server.isDown = true;
  for (let run = 0; run < 3; run++) await agent.run();
  expect(server.refusals).toBe(1);

  server.isDown = false;
  agent.clock.now += MINUTE;
  await agent.run();
  await agent.run();
  expect(smtp.subjects()).toEqual(
    ['failed', 'works again', 'succeeded', 'succeeded'].map((what) => `[Example] shop ${what}`),
  );
});

test('check logs in to the mail server and sends nothing', async () => {
  const smtp = await smtpServer();
  const home = newHome(smtp.properties + LOGIN);
  expect((await home.cli('check')).status).toBe(0);
  home.configure(`${smtp.properties}mail.smtp.user=agent\nmail.smtp.password=not-the-password`);
  const { status, stdout } = await home.cli('check');
  expect([status, smtp.logins, smtp.mails]).toEqual([1, ['agent', 'agent'], []]);
  expect(stdout).toContain('Check mail.smtp.user and mail.smtp.password.');
});

test('the mail of a verify advises a command that can be typed', async () => {
  const { smtp, agent } = await mailingAgent();
  const down = new Error('The source is down.');
  await expect(agent.monitor.observeVerify('NEW CFO', () => Promise.reject(down))).rejects.toBe(down);
  expect(smtp.mails[0]!.text).toContain('integration-agent verify "NEW CFO"');
});
