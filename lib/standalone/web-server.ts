import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import type { WebSettings } from '../config/service-model.ts';
import { codeOf, messageOf, terminal } from '../data/errors.ts';
import type { Report } from '../monitoring/report.ts';
import { dashboardAnswer, healthAnswer, jsonAnswer, type WebAnswer } from '../monitoring/web-answers.ts';
import { maySeeDetails, mayStop } from './web-access.ts';

export interface Served {
  /** Asked on each request, so that a new token holds at once. */
  web(): WebSettings;
  report(): Promise<Report>;
  stop(): void;
  failed(error: unknown): void;
}

export interface WebServer {
  url: string;
  close(): Promise<void>;
}

interface Route {
  methods: string[];
  answer(request: IncomingMessage, served: Served): Promise<WebAnswer>;
}

const ROUTES: Record<string, Route> = {
  '/': {
    methods: ['GET', 'HEAD'],
    async answer(request, served) {
      if (maySeeDetails(request, served.web())) return dashboardAnswer(await served.report());
      if (!served.web().token) return refusal(403, 'To see this from another machine, set web.server.token.');
      const prompt = { 'www-authenticate': 'Basic realm="Dashboard", charset="UTF-8"' };
      return refusal(401, 'Log in with any name, and web.server.token as the password.', prompt);
    },
  },
  '/health': {
    methods: ['GET', 'HEAD'],
    answer: async (request, served) =>
      healthAnswer(await served.report(), { detailed: maySeeDetails(request, served.web()) }),
  },
  '/stop': {
    methods: ['GET', 'POST'],
    async answer(request, served) {
      if (!mayStop(request, served.web())) {
        return refusal(
          403,
          served.web().token
            ? 'Send "Authorization: Bearer" and web.server.token, also from the agent\'s machine.'
            : "Call this with curl on the agent's machine, or set web.server.token.",
        );
      }
      served.stop();
      return jsonAnswer(200, { status: 'stopping' });
    },
  },
};

export async function serveWeb({ host, port }: WebSettings, served: Served): Promise<WebServer> {
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 30_000 }, (request, response) => {
    void answer(request, served).then(({ statusCode, headers, body }) =>
      response.writeHead(statusCode, headers).end(body),
    );
  });
  // Node would take ::1 for this name on some machines, where a monitor that asks 127.0.0.1 finds nothing.
  server.listen(port, host === 'localhost' ? '127.0.0.1' : host);
  await once(server, 'listening').catch((cause: unknown) => {
    const fix =
      codeOf(cause) === 'EADDRINUSE'
        ? 'Stop the agent or program that has this port, or set another web.server.port.'
        : 'Check web.server.host and web.server.port.';
    throw terminal(`Cannot listen on ${host}:${port} (${codeOf(cause) ?? messageOf(cause)}). ${fix}`, {
      cause,
    });
  });
  server.on('error', (error) => served.failed(error));
  const name = host === '0.0.0.0' || host === '::' ? 'localhost' : isIPv6(host) ? `[${host}]` : host;
  return { url: `http://${name}:${(server.address() as AddressInfo).port}/`, close: () => close(server) };
}

async function answer(request: IncomingMessage, served: Served): Promise<WebAnswer> {
  const path = request.url!.replace(/\?.*/, '').replace(/(.)\/$/, '$1');
  const route = Object.hasOwn(ROUTES, path) ? ROUTES[path] : undefined;
  if (!route) return refusal(404, `There is no such page. Try ${Object.keys(ROUTES).join(', ')}.`);
  const allow = route.methods.join(', ');
  if (!route.methods.includes(request.method!)) return refusal(405, `Use one of ${allow}.`, { allow });
  return route.answer(request, served).catch((error: unknown) => {
    served.failed(error);
    return refusal(500, 'The agent cannot answer. Its log says why.');
  });
}

function refusal(statusCode: number, error: string, more: Record<string, string> = {}): WebAnswer {
  const { headers, body } = jsonAnswer(statusCode, { error });
  return { statusCode, headers: { ...headers, ...more }, body };
}

async function close(server: Server): Promise<void> {
  const closed = once(server.close(), 'close');
  const cut = setTimeout(() => server.closeAllConnections(), 500);
  await closed;
  clearTimeout(cut);
}
