import { expect, it } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { inbox } from './file-source-support.ts';

describeWith([needsPostgres], 'masks of files', () => {
  const server = usePostgres();

  async function masked(format: string, dataset: Record<string, string> = {}) {
    const settings = { action: 'insert', mask: 'ssn:null', ...dataset };
    const { agent, db, drop } = await inbox(
      server,
      { url: `in/*.${format}` },
      settings,
      'mask.key=key-of-the-test\n',
    );
    let files = 0;
    const send = (text: string) => drop(`${++files}.${format}`, text, files);
    return {
      agent,
      send,
      load: (text: string) => (send(text), agent.run()),
      mask: (mask: string) => (agent.properties += datasetKeys('items', { mask })),
      table: async () => (await db.sql('select * from items order by id')).map((row) => row.join()),
    };
  }

  it.each([
    ['id,SSN,ssn', 'ssn:null', '1,,'],
    ['id,ssn,ssn', 'ssn:drop', '1'],
    ['id,ssn,S_S_N', 'ssn:null', '1,,'],
    ['id,ssn,ssn', 'ssn:null, ssn_2:keep', '1,,b'],
    ['id,ssn,ssn_2', 'ssn:null', '1,,b'],
  ])('loads the header %s under %s', async (header, mask, row) => {
    const { load, table } = await masked('csv', { mask });
    await load(`${header}\n1,a,b\n`);
    await load(`${header}\n2,a,b\n`);
    expect(await table()).toEqual([row, row.replace('1', '2')]);
  });

  it('hashes a column into the same place however its heading is spelt', async () => {
    const { load, table } = await masked('csv', { mask: 'tax_id:hash' });
    await load('id,tax_id\n1,a\n');
    await load('id,Tax ID\n2,a\n');
    const [first, second] = await table();
    expect([first, second]).toEqual([expect.stringMatching(/^1,\w{64}$/), `2${first!.slice(1)}`]);
  });

  it('loads records that lack the masked field, and a new field that comes beside it', async () => {
    const { agent, load, send, table } = await masked('json', { 'max.rejects': '1' });
    await load('[{"id":1,"ssn":"a"},{"id":2,"vat":"v"}]');
    send('[{"id":3},{"id":"bad"},{"id":4,"vat":"w"}]');
    expect(JSON.stringify(await agent.plan())).toContain('mask ssn: null');
    await agent.run();
    await load('[{"id":5,"age":7},{"id":6,"ssn":null,"age":8}]');
    expect(await table()).toEqual(['1,,,', '2,,v,', '3,,,', '4,,w,', '5,,,7', '6,,,8']);
  });

  it.each([
    ['csv', 'id,ssn\n1,a\n', 'id,social\n2,b\n', 'social'],
    ['json', '[{"id":1,"ssn":"a"}]', '[{"id":2,"ssn":"a"},{"id":3,"social":"b"}]', 'social'],
    ['json', undefined, '[{"id":2,"ssn":"a"},{"id":3,"SSN_no":"b"}]', 'SSN_no'],
  ])(
    'stops where a new column of %s takes the place of the masked one',
    async (format, first, text, column) => {
      const { agent, load, send, mask, table } = await masked(format);
      if (first) await load(first);
      send(text);
      const stop = {
        failedAt: 'source',
        message: expect.stringContaining(`Add ${column}:METHOD to scenario.s.ITEMS.mask`),
      };
      expect([await agent.failure(), await agent.failure()]).toMatchObject([stop, stop]);
      mask(`ssn:null, ${column}:null`);
      await agent.run();
      expect(await table()).toContain('2,,');
      expect((await table()).join()).not.toMatch(/[ab]/);
    },
  );

  it('stops at a mask that no file has matched, and at a file with no header', async () => {
    const { agent, send, mask } = await masked('csv', { mask: 'snn:null' });
    send('id,ssn,town\n1,a,Oslo\n');
    expect((await agent.failure()).message).toMatch(/column snn, which the source does not give. Correct/);
    mask('ssn:null');
    await agent.run();
    send('2,777\n3,888\n');
    expect((await agent.failure()).message).toContain('Add a header');
  });

  it('asks what becomes of a stored hash whose field a merged record lacks', async () => {
    const { agent, load, send, table } = await masked('json', {
      mask: 'ssn:hash',
      action: 'merge',
      keys: 'id',
    });
    await load('[{"id":1,"ssn":"a","n":1}]');
    send('[{"id":1,"n":2}]');
    expect((await agent.failure()).message).toContain('lacks the field ssn');
    agent.properties += datasetKeys('items', { 'missing.fields': 'null' });
    await agent.run();
    expect(await table()).toEqual(['1,,2']);
  });
});
