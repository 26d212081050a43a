import type { Transporter } from 'nodemailer';
import type { MailSettings } from '../../config/service-model.ts';
import { codeOf, messageOf, terminal, type ConnectionStep } from '../../data/errors.ts';
import { isLoopback } from '../../databases/plain-session.ts';

const TIMEOUT_MS = 10_000;
const IMPLICIT_TLS_PORT = 465;

const CAUSES: Record<string, { step: ConnectionStep; fix: string }> = {
  EDNS: { step: 'dns', fix: 'Check mail.smtp.host.' },
  ETLS: {
    step: 'tls',
    fix: 'The server must offer STARTTLS, unless mail.smtp.starttls.enable=false lets password and mail go in clear text.',
  },
  ECERT: {
    step: 'tls',
    fix: 'To trust a certificate authority of your own, name its file in NODE_EXTRA_CA_CERTS.',
  },
  EAUTH: { step: 'login', fix: 'Check mail.smtp.user and mail.smtp.password.' },
  EENVELOPE: { step: 'rights', fix: 'Check mail.smtp.from and mail.smtp.to.' },
  ESOCKET: { step: 'tcp', fix: 'Check mail.smtp.host and mail.smtp.port.' },
};

export async function withMailServer<T>(
  mail: MailSettings,
  use: (server: Transporter) => Promise<T>,
): Promise<T> {
  const { host, port, user, password, startTls } = mail;
  const { createTransport } = await import('nodemailer');
  const server = createTransport({
    host,
    port,
    secure: port === IMPLICIT_TLS_PORT,
    requireTLS: startTls ?? (Boolean(user) && host !== 'localhost' && !isLoopback(host)),
    // A relay inside the network often offers STARTTLS with a certificate that nobody can verify.
    ignoreTLS: !startTls && !user,
    auth: user ? { user, pass: password ?? '' } : undefined,
    dnsTimeout: TIMEOUT_MS,
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: 2 * TIMEOUT_MS,
  });
  try {
    return await use(server);
  } catch (cause) {
    const message = messageOf(cause).replace(/\.$/, '');
    const { step, fix } =
      CAUSES[/certificate/i.test(message) ? 'ECERT' : (codeOf(cause) ?? '')] ?? CAUSES.ESOCKET!;
    throw terminal(`${host}:${port}: ${message}. ${fix}`, { cause, step });
  } finally {
    server.close();
  }
}
