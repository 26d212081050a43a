import { App, Stack } from 'aws-cdk-lib';
import { loadConfig } from '../config/load.ts';
import type { AgentConfig } from '../config/model.ts';
import { ConfigError, describeProblem } from '../config/problems.ts';
import { stackName } from '../lambda/deployment/names.ts';
import { AgentConstruct } from './agent.ts';
import { REFUSE_PLACEHOLDER, refusePlaceholderClient } from './placeholder-client.ts';

/** The app of `cdk.json`: one stack for the file that `-c config=FILE` names. Gives the exit status. */
export async function synthesize(): Promise<number> {
  const app = new App();
  try {
    const home: string = app.node.tryGetContext('home') ?? process.env.AGENT_HOME ?? '.';
    const loaded = await loadConfig({ home, file: app.node.tryGetContext('config') });
    refusePlaceholderClient(
      loaded.config.client,
      loaded.config.file,
      app.node.tryGetContext(REFUSE_PLACEHOLDER),
    );
    new AgentConstruct(stackFor(app, loaded.config), 'Agent', loaded);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    for (const warning of error.warnings) console.error(`warning: ${describeProblem(warning)}`);
    for (const fault of error.faults) console.error(`error: ${describeProblem(fault)}`);
    return 2;
  }
  app.synth();
  return 0;
}

export function stackFor(app: App, { client, aws: { account, region } }: AgentConfig): Stack {
  return new Stack(app, stackName(client), { env: { account, region }, description: 'Integration Agent' });
}
