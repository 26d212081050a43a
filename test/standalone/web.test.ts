import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { maySeeDetails, mayStop } from '../../lib/standalone/web-access.ts';
import { serveWeb } from '../../lib/standalone/web-server.ts';
import { watchedAgent } from '../monitoring/support.ts';

const TOKEN = 'token:of-the-test';
const bearer = (token: string) => ({ authorization: `Bearer ${token}` });
const login = (token: string) => ({ authorization: `Basic ${btoa(`anyone:${token}`)}` });
const BROWSER = { 'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0' };
const [HERE, ELSEWHERE] = ['::ffff:127.0.0.1', '192.0.2.7'];

test.each([
  ['curl', HERE, { 'user-agent': 'curl/8.5' }, true, true],
  ['PowerShell', HERE, { 'user-agent': 'Mozilla/5.0 (Windows NT 10.0) WindowsPowerShell/5.1' }, true, true],
  ["curl to the machine's own address", '192.0.2.1', { host: '192.0.2.1:8081' }, true, true],
  ['a typed address', HERE, { ...BROWSER, 'sec-fetch-site': 'none' }, true, true],
  [
    'a prefetch while typing',
    HERE,
    { ...BROWSER, 'sec-fetch-site': 'none', 'sec-purpose': 'prefetch' },
    true,
    false,
  ],
  ['a page on another port', HERE, { ...BROWSER, 'sec-fetch-site': 'same-site' }, true, false],
  ['a browser that does not say', HERE, BROWSER, true, false],
  ['a form of another site', HERE, { origin: 'http://other.example' }, true, false],
  ['a foreign name that points here', HERE, { host: 'other.example:8081' }, false, false],
  ['a proxy', HERE, { 'x-forwarded-for': ELSEWHERE }, false, false],
  ['another machine', ELSEWHERE, {}, false, false],
  ['a wrong token', ELSEWHERE, bearer('wrong'), false, false],
  ['the token', ELSEWHERE, bearer(TOKEN), true, true],
  ["a browser's login", ELSEWHERE, login(TOKEN), true, false],
])('%s', (_, remoteAddress, headers, sees, stops) => {
  const caller = {
    headers: { host: 'localhost:8081', ...headers },
    socket: { remoteAddress, localAddress: '192.0.2.1' },
  };
  const rights = (token?: string) => {
    const web = { enabled: true, host: '0.0.0.0', port: 8081, token };
    return [maySeeDetails(caller, web), mayStop(caller, web)];
  };
  const [own, other] = 'authorization' in headers ? [TOKEN, undefined] : [undefined, TOKEN];
  expect(rights(own)).toEqual([sees, stops]);
  // A token that is set is needed from everywhere, and one that is not set opens nothing.
  expect(rights(other)).toEqual([false, false]);
});

test('the routes tell a stranger only the status', async () => {
  const { monitor, context } = await watchedAgent('web.server.port=0');
  const { web } = context.config;
  let stops = 0;
  const server = await serveWeb(web, {
    web: () => web,
    report: () => monitor.report(),
    stop: () => stops++,
    failed: () => {},
  });
  onTestFinished(() => server.close());
  const ask = (path: string, more = {}, method = 'GET') =>
    new Promise<[number, string]>((resolve, reject) => {
      const headers = { 'x-forwarded-for': ELSEWHERE, ...more };
      request(server.url + path, { method, headers }, (answer) => {
        void text(answer).then((body) => resolve([answer.statusCode!, body]));
      })
        .on('error', reject)
        .end();
    });

  expect(JSON.parse((await ask('health', login('')))[1])).toEqual({ status: 'ok' });
  expect(await ask('')).toEqual([403, expect.stringContaining('set web.server.token')]);
  web.token = TOKEN;
  expect((await ask(''))[0]).toBe(401);
  expect(await ask('?from=mail', login(TOKEN))).toEqual([200, expect.stringContaining('<h1>')]);
  expect(JSON.parse((await ask('health/', bearer(TOKEN)))[1])).toMatchObject({
    agentId: 'agent-1',
    reasons: [],
  });
  expect((await ask('other'))[0]).toBe(404);
  expect([(await ask('stop'))[0], (await ask('stop', bearer(TOKEN), 'HEAD'))[0], stops]).toEqual([
    403, 405, 0,
  ]);
  expect([(await ask('stop', bearer(TOKEN), 'POST'))[0], stops]).toEqual([200, 1]);
});

test('a token is needed from this machine too, where a proxy may add no header', async () => {
  const { monitor, context } = await watchedAgent(`web.server.port=0\nweb.server.token=${TOKEN}`);
  const { web } = context.config;
  let stops = 0;
  const served = { web: () => web, report: () => monitor.report(), stop: () => stops++, failed: () => {} };
  const server = await serveWeb(web, served);
  onTestFinished(() => server.close());
  const ask = (path: string, headers = {}) => fetch(server.url + path, { headers });

  const prompt = await ask('');
  expect([prompt.status, prompt.headers.get('www-authenticate')]).toEqual([
    401,
    expect.stringMatching(/^Basic /),
  ]);
  expect((await ask('', login(TOKEN))).status).toBe(200);
  expect(await (await ask('health')).json()).toEqual({ status: 'ok' });
  expect([(await ask('stop')).status, stops]).toEqual([403, 0]);
  expect([(await ask('stop', bearer(TOKEN))).status, stops]).toEqual([200, 1]);
});
