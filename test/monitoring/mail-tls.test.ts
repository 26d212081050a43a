import { expect, test, vi } from 'vitest';
import { withMailServer } from '../../lib/monitoring/mail/server.ts';
import { smtpPassword, smtpServer } from '../support/smtp.ts';
import { watchedAgent } from './support.ts';

// The test's own server stands for one on another machine.
vi.mock('../../lib/databases/plain-session.ts', async (original) => ({
  ...(await original<object>()),
  isLoopback: () => false,
}));

test('a password goes to another machine without TLS only if that is switched off', async () => {
  const smtp = await smtpServer();
  const logIn = async (keys: string) => {
    const { context } = await watchedAgent(
      `${smtp.properties}mail.smtp.user=agent\nmail.smtp.password=${smtpPassword}\n${keys}`,
    );
    return withMailServer(context.config.mail!, (server) => server.verify());
  };
  await expect(logIn('')).rejects.toThrow('unless mail.smtp.starttls.enable=false');
  expect(smtp.logins).toEqual([]);
  await logIn('mail.smtp.starttls.enable=false');
  expect(smtp.logins).toEqual(['agent']);
});
