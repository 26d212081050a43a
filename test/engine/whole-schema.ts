import { datasetKeys, testAgent } from '../support/agent.ts';

interface Source {
  properties(prefix: string): string;
}

/** An agent that copies a source's tables to CSV files, with a folder for each. */
export function toFiles(
  source: Source,
  patterns: string,
  defaults: Parameters<typeof datasetKeys>[1] = {},
  more = '',
) {
  const agent = testAgent(
    `${source.properties('source')}destination.out.transport=file\ndestination.out.url=out\n` +
      `destination.out.folder={TABLE}\nmask.key=key-of-the-test\nscenario.s.tables=${patterns}\n` +
      datasetKeys('tables', { destinations: 'out', ...defaults }) +
      more,
  );
  return {
    agent,
    /** The rows of every load so far, by table. */
    copied: () =>
      Object.fromEntries(agent.files().map((table) => [table, agent.lines(`out/${table}`).sort()])),
    /** Why the run did not begin. */
    stop: async () => (await agent.attempt()).message,
    set: (key: string, value: string) => void (agent.properties += `scenario.s.${key}=${value}\n`),
  };
}
