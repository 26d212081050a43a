import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { crashingHost } from '../support/crash.ts';
import type { usePostgres } from '../support/postgres.ts';
import { ALL, bed, destination, flow, lines, PARCELS, scenario, source, sqlTask } from './support.ts';

const CLASS = 'com.toolsverse.etl.connector.';
const onFiles = (alias: string, connector: string, url: string, params = '') =>
  `<connection alias="${alias}"><connector>${CLASS}${connector}</connector><url>${url}</url><params>${params}</params></connection>`;

export function fileTests(postgres: ReturnType<typeof usePostgres>) {
  test.each([
    ['text.TextConnector', 'out', ['out.dat', 'out.xml']],
    ['xml.XmlConnector', 'out.txt', ['out.xml']],
    ['json.JsonConnector', 'out', ['out.json']],
    ['excel.ExcelXlsxConnector', 'out', ['out.xlsx']],
    ['excel.ExcelConnector', 'out.xls', ['out.xlsx']],
  ])('%s writes a file that its caller reads at once', async (connector, name, written) => {
    const { to, one } = await bed(postgres);
    await to.sql('create table back (id int, city text, kg numeric(7,2))');
    const use = (tag: string) => `<${tag} class="${CLASS}${connector}" filename="{app.home}\\out\\${name}"/>`;
    const agent =
      one(`<execute>${scenario(flow(PARCELS, destination('parcel', `<load>${use('writer')}</load>`)), 'inner')}</execute>
      ${flow(`<source><name>back</name><extract>${use('reader')}</extract></source>`, destination('back', ''))}`);
    expect(await agent.run()).toEqual([3, 3]);
    expect(await lines(to, 'back')).toEqual(ALL);
    expect(agent.files()).toEqual(written);
  });

  test('a connection with a connector is a file, which is replaced only when the scenario commits', async () => {
    const { one } = await bed(postgres);
    const agent = (last: string) => {
      const made = one(
        `<variables><TAG value="'it''s'"/></variables><aftertasks>${sqlTask(last, '<connection>source</connection>')}</aftertasks>
        ${flow(
          '<source><name>in</name><extract><connection>source2</connection></extract></source>',
          destination(
            'in',
            `<load><variables><TOWN field="city"/><TAG function="getGlobalVarValue"/><id lang="JavaScript" code="row == 0 ? null : fieldValue * 10"/></variables></load>`,
          ),
        )}`,
        {
          source2: onFiles('source2', 'text.TextConnector', 'in.csv', `delimiter=';';firstrow=false`),
          dest: onFiles(
            'dest',
            'text.TextConnector',
            'out/*.dat',
            'delimiter=,;firstrow=false;metadata=false;lineseparator=u',
          ),
        },
      );
      made.write('data/in.csv', 'id;city\r\n1;Oslo\r\n2;\r\n');
      made.write('out/IN.dat', 'old');
      return made;
    };
    const [failing, good] = [agent('select 1 / 0'), agent('select 1')];
    expect(await failing.error()).toContain('division by zero');
    expect([failing.files(), failing.read('out/IN.dat')]).toEqual([['IN.dat'], 'old']);
    await good.run();
    expect([good.files(), good.read('out/IN.dat')]).toEqual([
      ['IN.dat'],
      "id,TOWN,TAG\n1,Oslo,it's\n20,,it's\n",
    ]);
  });

  test('a crash at any step leaves the old file or the new one', async () => {
    const { one } = await bed(postgres);
    const writer = `<load><writer class="${CLASS}json.JsonConnector" filename="out/a.json"/></load>`;
    const agent = one(flow(PARCELS, destination('parcel', writer)));
    const found = new Set<boolean>();
    for (let step = 0, died = true; died; step++) {
      agent.write('out/a.json', 'old');
      const dying = crashingHost((await agent.host()).host.state, step);
      await agent.attempt(dying.host);
      died = dying.crashed();
      expect(agent.read('out/a.json')).toMatch(/^old$|Oslo/);
      found.add(agent.read('out/a.json') === 'old');
    }
    expect([[...found], agent.files()]).toEqual([[true, false], ['a.json']]);
  });

  test.skipIf(process.platform !== 'linux')('a file that its writer has open is not read', async () => {
    const { to, one } = await bed(postgres);
    const agent = one(
      flow(
        '<source><name>in</name><extract/></source>',
        destination('in', '<metadata/><objectname>got</objectname>'),
      ),
      {
        source: onFiles('source', 'text.TextConnector', 'in.csv', 'delimiter=,;firstrow=false'),
      },
    );
    agent.write('data/in.csv', 'id,n\n2,12');
    const writer = openSync(join(agent.home, 'data/in.csv'), 'a');
    expect(await agent.error()).toContain('in.csv is still being written');
    writeSync(writer, '345\n');
    closeSync(writer);
    await agent.run();
    expect(await lines(to, 'got')).toEqual(['2|12345']);
  });

  test('the Excel connector reads an .xls file', async () => {
    const { to, one } = await bed(postgres);
    const { utils, write } = await import('@e965/xlsx');
    const agent = one(flow('<source><name>old</name><extract/></source>', destination('old')), {
      source: onFiles('source', 'excel.ExcelConnector', '{app.data}/'),
    });
    agent.write(
      'data/OLD.xls',
      write(
        utils.book_new(
          utils.aoa_to_sheet([
            ['id', 'city'],
            [1, 'Oslo'],
          ]),
        ),
        { type: 'buffer', bookType: 'xls' },
      ),
    );
    await agent.run();
    expect(await lines(to, 'old')).toEqual(['1|Oslo']);
  });

  test('a missing or faulty file fails the run, and is named', async () => {
    const { one } = await bed(postgres);
    const agent = one(
      flow(
        `<source><name>in</name><extract><reader>${CLASS}json.JsonConnector</reader></extract></source>`,
        destination('in'),
      ),
    );
    expect(await agent.error()).toMatch(/source IN: There is no file .*data\/IN.json/);
    agent.write('data/IN.json', '[{"a": 1},\n{"a": }]');
    expect(await agent.error()).toMatch(/source IN: .*IN.json, line 2/);
  });

  test('action extract saves the rows, and action load reads them', async () => {
    const { from, to, agentOf } = await bed(postgres);
    const agent =
      agentOf(`<execute><scenario name="main" action="EXTRACT"/><scenario name="main" action="load"/></execute>
      ${scenario(`<beforetasks>${sqlTask('update parcel set id = id + 10')}</beforetasks>
        <aftertasks>${sqlTask('update parcel set id = id - 10')}</aftertasks>
        ${flow(PARCELS + source('fresh', 'select count(*) from parcel', '', 'mandatory="true"'), destination('parcel') + destination('fresh') + destination('nofile'))}`)}`);
    await agent.run();
    expect(await lines(to, 'parcel')).toEqual(ALL);
    expect(await lines(to, 'fresh')).toEqual(['3']);
    expect(await lines(from, 'select min(id) from parcel')).toEqual(['11']);
    expect(agent.read('data/PARCEL.xml')).toContain('<value>11</value>');
  });

  test('onpersist saves through extract/writer, is inherited, and load/reader reads such a file', async () => {
    const { to, one } = await bed(postgres);
    const use = (tag: string) =>
      `<${tag} class="${CLASS}text.TextConnector" filename="out/saved.txt" delimiter=","/>`;
    const inner = flow(
      `<source empty="true"><name>a</name><extract><sql>select * from parcel</sql>${use('writer')}</extract></source>` +
        source('b', 'select 1 n', '<onpersist action="skip"/>') +
        source('c', 'select 1 n'),
      '',
    );
    const agent = one(
      `<onpersist action="save"/><execute>${scenario(inner, 'inner')}</execute>${flow('', destination('copy', `<metadata/><load>${use('reader')}</load>`))}`,
    );
    await agent.run();
    expect(await lines(to, 'copy')).toEqual(ALL);
    expect(agent.files('data').filter((name) => name.endsWith('.xml'))).toEqual(['C.xml']);
  });
}
