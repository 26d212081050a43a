import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { starterProperties } from '../../lib/cli/starter.ts';
import { loadConfig, parseConfig } from '../../lib/config/load.ts';
import { base, datasetOf, faultsOf, home, parse, warningsOf } from './support.ts';

const sample = await readFile(new URL('fixtures/old-agent.properties', import.meta.url), 'utf8');
const folder = await mkdtemp(join(tmpdir(), 'config-'));
afterAll(() => rm(folder, { recursive: true }));

describe("the old agent's file", () => {
  it('is accepted, with one warning', async () => {
    const { config, warnings } = await parseConfig(sample, { home });
    expect(warnings).toMatchObject([
      { key: 'scenario.erp.AUDIT.delta', message: expect.stringContaining('no lookback') },
    ]);
    const [shop, erp, payroll] = config.scenarios;
    expect(shop.datasets.map(({ name }) => name)).toEqual(['ORDERS', 'MONTH END TOTALS']);
    expect(shop.datasets[0]).toMatchObject({
      action: 'merge',
      keys: ['id'],
      source: {
        watermarkField: 'Updated_At',
        connection: { engine: 'postgres', password: 'sample-pw-shop' },
      },
      destinations: [
        { connection: { engine: 'sqlserver', address: { database: 'reporting' }, autoCommit: true } },
        {
          location: { transport: 's3', host: 'example-staging', path: 'incoming' },
          snowflake: { sql: 'auto', stage: 'STAGING' },
        },
      ],
    });
    expect(shop.datasets[0].source.connection).toBe(shop.datasets[1].source.connection);
    expect(shop.datasets[1].destinations[0].location).toMatchObject({
      host: 'vault.example.com',
      path: 'backups',
    });
    expect(erp).toMatchObject({
      maxParallel: 1,
      format: {
        name: 'csv',
        legacyClass: 'TextConnector',
        maxRowsInFile: 10000,
        parameters: { charseparator: '"' },
      },
    });
    expect(erp.datasets[0]).toMatchObject({
      beforeSql: [{ sql: 'delete from Supplier;delete from SupplierTotals;', ignoreErrors: false }],
      afterSql: [{ sql: 'update statistics Supplier', ignoreErrors: true }],
    });
    expect(payroll.schedule).toEqual({ kind: 'interval', ms: 300000 });
    expect(payroll.datasets[0].source).toMatchObject({ pattern: 'staff*.csv', location: { path: '/out' } });
    expect(config.mail).toMatchObject({
      port: 587,
      startTls: true,
      to: ['ops@example.com'],
      user: undefined,
    });
    expect(config.monitor).toMatchObject({ connection: { engine: 'oracle' }, bucket: { keep: true } });
  });

  it('has every password masked', async () => {
    const { config } = await parseConfig(sample, { home });
    expect(config.redact(sample)).not.toContain('sample-pw');
  });

  const accented = sample.replace('Example Retail', 'Café Müller');
  it.each([
    ['UTF-8 with a mark', Buffer.from(`\uFEFF${accented}`)],
    ['Latin-1', Buffer.from(accented, 'latin1')],
    ['CRLF', Buffer.from(accented.replaceAll('\n', '\r\n'))],
    ['CR', Buffer.from(accented.replaceAll('\n', '\r'))],
    ['UTF-16 from Notepad', Buffer.from(`\uFEFF${accented.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${accented}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(accented, 'utf16le')],
  ])('reads the same when saved as %s', async (_, bytes) => {
    const file = join(folder, 'saved.properties');
    await writeFile(file, bytes);
    const saved = await loadConfig({ home, file });
    const clean = await parseConfig(accented, { home, file });
    expect(saved.config.client).toBe('Café Müller');
    expect(saved.config.scenarios).toEqual(clean.config.scenarios);
    expect(saved.warnings).toEqual(clean.warnings);
  });
});

describe('the home', () => {
  it('may be relative, and its Java leftovers get a notice', async () => {
    const old = join(folder, 'old');
    for (const name of ['config', 'jdbc', 'lib']) await mkdir(join(old, name), { recursive: true });
    await writeFile(join(old, 'config/integration-agent.properties'), base);
    await writeFile(join(old, 'config/log4j.properties'), '');
    await writeFile(join(old, 'lib/etl.jar'), '');
    const { config, warnings } = await loadConfig({ home: relative('.', old) });
    expect(config.scenarios[0].datasets[0].destinations[0].connection.address.folder).toBe(join(old, 'copy'));
    expect(warnings.map(({ file }) => relative(old, file))).toEqual([
      'jdbc',
      'lib',
      'config/log4j.properties',
    ]);
  });

  it('points to init when it has no file', async () => {
    await expect(loadConfig({ home: folder })).rejects.toThrow(/no such file.*init/);
  });

  it('refuses a huge file', async () => {
    const file = join(folder, 'huge');
    await writeFile(file, Buffer.alloc(5 << 20));
    await expect(loadConfig({ home, file })).rejects.toThrow('at most 4 MB');
  });
});

describe('the starter file', () => {
  const text = starterProperties('agent-1');

  it('is valid as it stands', async () => {
    expect((await parseConfig(text, { home })).warnings).toEqual([]);
  });

  it('is valid with its examples switched on', async () => {
    const env = { SHOP_PASSWORD: 'a', WAREHOUSE_PASSWORD: 'b', SMTP_PASSWORD: 'c' };
    const { config, warnings } = await parseConfig(text.replace(/^#(?=\w)/gm, ''), { home, env });
    expect(warnings).toEqual([]);
    expect(config.scenarios[0].datasets[0].destinations).toHaveLength(2);
  });
});

describe('faults', () => {
  it('come all at once, in the order of the file', async () => {
    expect(
      await faultsOf('scenario.s.parallel=maybe\nscenario.s.orders.destinations=cpoy\nweb.server.port=70000'),
    ).toEqual([
      '/f:7: scenario.s.parallel: "maybe" is not valid. Write true or false.',
      '/f:8: scenario.s.orders.destinations: There is no destination named cpoy. Did you mean copy? Otherwise add destination.cpoy.url.',
      '/f:9: web.server.port: "70000" is not valid. Write a whole number from 0 to 65535, in digits only.',
    ]);
  });

  it.each([
    ['scenario.s.orders.dleta=x', 'Did you mean scenario.s.orders.delta?'],
    ['scenario.s.orders.allways.full=true', 'Did you mean scenario.s.orders.always.full?'],
    ['scenario.s.orders.high.watermark.feild=x', 'Did you mean scenario.s.orders.high.watermark.field?'],
    ['scenario.s.corn=* * * * *', 'Did you mean scenario.s.cron?'],
    ['scenario.s.always.full=true', 'Did you mean scenario.s.DATASET.always.full?'],
    ['scenario.s.NEW CFO.full=select 1', 'as \\u0020'],
    ['scenario.s.orders.format.connector.params=headerrow=2', 'for a whole scenario, in scenario.s.format.'],
    ['scenario.s.orders.format.max.rows.in.file=5', 'for a whole scenario'],
    ['scenario.s.orders.headerrow=2', 'for a whole scenario, in scenario.s.format.'],
    ['file.source.in.format.connector=csv', 'for a whole scenario, in scenario.NAME.format.'],
    ['scenario.s.format.conector=csv', 'Did you mean scenario.s.format.connector?'],
    ['destination.copy.parms=a=1', 'Did you mean destination.copy.params?'],
    ['destination.copy.pasword=x', 'Did you mean destination.copy.password?'],
    ['file.source.in.allow.dup=true', 'Did you mean file.source.in.allow.dups?'],
    ['client=', 'client: It has no value'],
    ['source.password={3Des}abc', 'Enter the password again'],
    ['mail.smtp.password=3Des}abc', 'mail.smtp.password: The old agent encrypted'],
    ['source.url=jdbc:h2:mem:test', 'write odbc:'],
    ['source.url=odbc:DSN=erp', 'sourceetldriver'],
    ['scenario.s.cron=0 0 1 * MON', 'ambiguous'],
    ['scenario.s.parallel=true # why not', 'A comment needs a line of its own'],
    ['web.server.port="8081"', 'Quotes are part of a value'],
    ['schedule.timezone=Mars/Olympus', 'IANA'],
    ['scenario.s.orders.delta=select {ORDER_LAST_DATE}', 'Did you mean {ORDERS_LAST_DATE}?'],
    ['scenario.s.orders.delta=select {ORDERS_HIGH_WATERMAK}', 'is not a token'],
    [
      'scenario.s.orders.after.sql=select {ORDERS_HIGH_WATERMARK}',
      'Add scenario.s.ORDERS.high.watermark.field',
    ],
    [
      'scenario.s.orders.full=\nscenario.s.orders.delta=select 1\nscenario.s.orders.action=replace',
      'needs a full query',
    ],
    ['scenario.s.items.full=select 1', '/f:7: scenario.s.ITEMS.destinations: It is missing'],
    ['scenario.s.orders.source=in\nfile.source.in.url=in/*.csv', 'also has a file source'],
    ['file.source.in.url=in/*/a.csv', 'Only the file name'],
    ['scenario.s.orders.deletes=hard', 'appended history'],
    ['scenario.s.orders.mask=email:hash', 'Set mask.key'],
    ['scenario.S.cron=5000', 'only in letter case'],
    ['scenario.a/b.cron=5000', 'without slashes'],
    ['destination.d.url=backups', 'Add transport=file'],
    ['destination.d.transport=sfpt\ndestination.d.url=host', 'Write file, ftp, ftps, sftp, s3 or http'],
    ['destination.d.transport=ftp\ndestination.d.url=sftp://h', 'Write transport=sftp'],
    ['destination.d.url=s3://b\ndestination.d.userid=id', 'both userid and password'],
    ['destination.d.url=s3://b\ndestination.d.copy.to.snowflake.sql=auto', 'Add snowflake.url'],
    ['destination.d.url=https://h\ndestination.d.header.X=a\\nb', 'one line'],
    ['destination.d.url=c:\\users\\me\ndestination.d.transport=file', 'four hex digits'],
    ['aws.private.routes=10.0.0.0/8', 'aws.transit.gateway.id'],
    ['aws.vpc.id=vpc-1', 'aws.subnet.ids'],
    ['etl.config.1.cron=5000', 'etl.config.1.file: It is missing'],
  ])('%j is one fault that says %j', async (lines, said) => {
    expect(await faultsOf(lines)).toEqual([expect.stringContaining(said)]);
  });

  it('stop at a file that is no configuration', async () => {
    expect(await faultsOf('1,2,3\n'.repeat(5000))).toEqual([
      expect.stringContaining('/f:207: Over 200 keys'),
    ]);
  });

  it('name a shared connection once', async () => {
    const second = 'scenario.t.a.full=select 1\nscenario.t.a.destinations=copy';
    expect(await faultsOf(`source.url=nonsense\n${second}`)).toHaveLength(1);
  });
});

describe('warnings', () => {
  it.each([
    ['client=other', 'Line 2 gives this key another value'],
    ['scenario.s.ORDERS.full=select 2', 'Line 5 gives this key another value'],
    ['web.server.prot=1', 'Did you mean web.server.port?'],
    ['scenarios.s.cron=5000', 'Did you mean scenario.s.cron?'],
    ['java.heap.size=1', 'java.heap.size: Unknown key'],
    ['destination.d.transport=file\ndestination.d.url=c:\\data', 'backslash is lost'],
    ['destination.d.transport=file\ndestination.d.url=c:\\temp', 'backslash is lost'],
    ['scenario.s.source.userid=me', 'uses the default source'],
    ['scenario.t.cron=5000', 'has no dataset'],
    ['scenario.s.cron=5', 'write 5s or 5m'],
    ['mail.smtp.host=smtp.example.com', 'no recipient'],
  ])('%j is one warning that says %j', async (lines, said) => {
    expect(await warningsOf(lines)).toEqual([expect.stringContaining(said)]);
  });

  it.each([
    'client=c',
    `scenario.s.orders.delta=select '{1,2}', '{"a_b": 1}'`,
    'scenario.s.orders.deletes=OFF',
  ])('%j gives none', async (lines) => expect(await warningsOf(lines)).toEqual([]));
});

describe('the model', () => {
  it('keeps spaces after a password only', async () => {
    const { source } = await datasetOf('source.userid=me  \nsource.password=pw  \nsource.readonly=TRUE ');
    expect(source.connection).toMatchObject({ user: 'me', password: 'pw  ', readOnly: true });
  });

  it("gives a scenario's own source nothing of the default one", async () => {
    const { source } = await datasetOf('source.userid=me\nscenario.s.source.url=mysql://h/db');
    expect(source.connection).toMatchObject({
      prefix: 'scenario.s.source',
      engine: 'mysql',
      user: undefined,
    });
  });

  it('tells dataset names with dots from endings', async () => {
    const lines = ['public.items', 'source', 'tables'].map(
      (name) => `scenario.s.${name}.full=select 1\nscenario.s.${name}.destinations=copy`,
    );
    const { config } = await parse(lines.join('\n'));
    expect(config.scenarios[0].datasets.map(({ name }) => name)).toEqual([
      'ORDERS',
      'PUBLIC.ITEMS',
      'SOURCE',
      'TABLES',
    ]);
  });

  it.each([
    ['true', [{ sql: 'a', ignoreErrors: true }]],
    ['FALSE', [{ sql: 'a', ignoreErrors: false }]],
    [
      'b',
      [
        { sql: 'a', ignoreErrors: false },
        { sql: 'b', ignoreErrors: true },
      ],
    ],
  ])('reads ignore.exception=%s', async (value, hooks) => {
    const dataset = await datasetOf(
      `scenario.s.orders.before.sql=a\nscenario.s.orders.before.sql.ignore.exception=${value}`,
    );
    expect(dataset.beforeSql).toEqual(hooks);
  });

  it.each([
    ['15m', { kind: 'duration', ms: 900000 }],
    ['9007199254740993', { kind: 'number', amount: '9007199254740993' }],
    ['Off', { kind: 'off' }],
  ])('reads the lookback %s', async (value, lookback) => {
    expect((await datasetOf(`scenario.s.orders.high.watermark.lookback=${value}`)).source.lookback).toEqual(
      lookback,
    );
  });

  it.each([
    [`delimiter=';';charseparator="`, { delimiter: ';', charseparator: '"' }],
    [
      `charseparator=';delimiter=,;datetime=yyyy'T'HH`,
      { charseparator: "'", delimiter: ',', datetime: "yyyy'T'HH" },
    ],
    ['junk;a=1;a = 2=3;delimiter=\\t', { a: '2=3', delimiter: '\t' }],
  ])('splits the format parameters %s', async (value, parameters) => {
    expect((await parse(`format.connector.params=${value}`)).config.scenarios[0].format.parameters).toEqual(
      parameters,
    );
  });

  it('takes the dialect of an odbc: URL from the scenario', async () => {
    const dataset = await datasetOf('destination.copy.url=odbc:DSN=x\nscenario.s.etldriver=com.x.Db2Driver');
    expect(dataset.destinations[0].connection.engine).toBe('db2');
  });

  it.each([
    ['file', 'out', 'a/b', { path: '/srv/agent/out/a/b' }],
    ['file', '', 'only', { path: '/srv/agent/only' }],
    ['s3', 's3://bucket/a/', '/b/', { host: 'bucket', path: 'a/b' }],
    [
      'sftp',
      'sftp://me:p%40w@h:2222/in%20box/',
      'x',
      { host: 'h', port: 2222, path: '/in box/x', password: 'p@w' },
    ],
    ['ftp', 'ftps://h:990', '', { transport: 'ftps', path: '', implicitTls: true }],
    ['http', 'https://me:pw@h/a?b=1', 'c', { user: 'me', http: { url: 'https://h/a/c?b=1' } }],
  ])('joins the %s URL %j and the folder %j', async (transport, url, sub, location) => {
    const lines = Object.entries({ transport, url, folder: sub }).map(
      ([key, value]) => `destination.copy.${key}=${value}`,
    );
    expect((await datasetOf(lines.join('\n'))).destinations[0].location).toMatchObject(location);
  });

  it('reads a web service source', async () => {
    const { source } = await datasetOf(`scenario.s.orders.full=
      scenario.s.orders.source=api
      file.source.api.url=https://api.example.com/v1?since={ORDERS_LAST_DATE}
      file.source.api.records=data.items
      file.source.api.paging=page
      file.source.api.header.X-Api-Key=k`);
    expect(source.location.http).toMatchObject({
      url: 'https://api.example.com/v1?since={ORDERS_LAST_DATE}',
      headers: { 'X-Api-Key': 'k' },
    });
    expect(source.api).toMatchObject({
      records: 'data.items',
      paging: { kind: 'page', parameter: 'page', start: 1 },
    });
  });

  it("lays a table's own keys over the defaults of all tables", async () => {
    const { config } = await parse(`scenario.s.tables=public.*, !public.tmp_*
      scenario.s.tables.destinations=copy
      scenario.s.tables.high.watermark.field=changed
      scenario.s.items.action=replace
      scenario.s.items.types=price:numeric(12,2); "a:b":text`);
    const [{ tables, datasets }] = config.scenarios;
    expect(datasets).toMatchObject([{ name: 'ORDERS', source: { watermarkField: undefined } }]);
    expect(tables).toMatchObject({
      include: ['public.*'],
      exclude: ['public.tmp_*'],
      defaults: { action: undefined },
      overrides: [
        {
          name: 'ITEMS',
          action: 'replace',
          source: { watermarkField: 'changed' },
          destinations: [{ name: 'copy' }],
        },
      ],
    });
    expect(tables.overrides[0].types).toEqual([
      { column: 'price', type: 'numeric(12,2)' },
      { column: 'a:b', type: 'text' },
    ]);
  });

  it('reads the network', async () => {
    const { config } = await parse(`aws.private.routes=10.1.0.0/16, 10.2.0.0/16
      aws.vpn.gateway.id=vgw-1
      aws.dns.forwarders=corp.example:10.1.0.2,10.1.0.3; lab.example:10.2.0.2`);
    expect(config.aws.privateRoutes).toEqual({
      cidrs: ['10.1.0.0/16', '10.2.0.0/16'],
      via: 'vpn-gateway',
      id: 'vgw-1',
    });
    expect(config.aws.dnsForwarders[0]).toEqual({
      domain: 'corp.example',
      servers: ['10.1.0.2', '10.1.0.3'],
    });
  });
});

describe("a first file's slips", () => {
  it.each([
    ['source.password=${SHOP_PASSWORD}', 'write ${env:NAME}'],
    ['source.password="SHOP"', 'quotes are part of the value'],
    ['format.connector.params=headerow=SHOP', 'headerow is unknown, and ignored. Did you mean headerrow?'],
    ['format.connector.params=compression=SHOP', 'compression is unknown, and ignored. Remove it'],
  ])('warns of %s, without quoting it', async (line, said) => {
    const warnings = await warningsOf(line);
    expect(warnings).toEqual([expect.stringContaining(said)]);
    expect(warnings[0]).not.toContain('SHOP');
  });

  it('asks for the default source, unless the scenario has begun one of its own', async () => {
    expect(await faultsOf('source.url=')).toEqual([expect.stringMatching(/: source\.url: It is missing/)]);
    expect(await faultsOf('source.url=\nscenario.s.source.userid=u')).toEqual([
      expect.stringContaining('scenario.s.source.url: It is missing'),
    ]);
  });
});
