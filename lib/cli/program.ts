import type { Command } from 'commander';
import type { Outcome, Session } from './session.ts';

type Handler<Args extends unknown[]> = (session: Session, ...args: Args) => Promise<Outcome>;

/** Makes commander's action from a handler whose module is loaded only when its command is used. */
export type Perform = <Args extends unknown[]>(
  load: () => Promise<Handler<Args>>,
) => (...args: Args) => Promise<void>;

const DESTINATION_OPTION = [
  '--destination <name>',
  "only this destination (default: all of the dataset's)",
] as const;

const ALLOW_DELETES_OPTION = ['--allow-deletes', 'this once, delete more than deletes.max.percent'] as const;

/** Declares every command and flag. A handler gets the session, its arguments in order, then its flags. */
export function defineProgram(program: Command, perform: Perform): void {
  program
    .name('integration-agent')
    .description('Copies changed rows between databases and files, exactly once, from one properties file.')
    .option('--home <folder>', "the agent's home (default: AGENT_HOME, else this folder)")
    .option(
      '--config <file>',
      'the properties file (default: config/integration-agent.properties in the home)',
    )
    .option('--json', 'print one JSON document')
    .option('-V, --version', 'print the version');

  program
    .command('version', { hidden: true })
    .action(perform(async () => (await import('./commands/version.ts')).version));

  program
    .command('init')
    .description("write a starter configuration, or with --from one for all of a database's tables")
    .option('--from <url>', 'look at this database, and write a configuration that copies its tables')
    .option('--ask', 'with --from: take the password from a hidden prompt or standard input')
    .action(perform(async () => (await import('./commands/init.ts')).init));

  program
    .command('validate')
    .description("check the file with no network, and show each schedule's next times")
    .action(perform(async () => (await import('./commands/validate.ts')).validate));

  program
    .command('check')
    .description('try every connection, and name the step that fails')
    .argument('[scenario]', 'default: all')
    .action(perform(async () => (await import('./commands/check.ts')).check));

  withRunFlags(program.command('plan'))
    .description('show what the next run would do, and write nothing')
    .action(perform(async () => (await import('./commands/plan.ts')).plan));

  withRunFlags(program.command('run'))
    .description('copy what has changed, once')
    .option(...ALLOW_DELETES_OPTION)
    .action(perform(async () => (await import('./commands/run.ts')).run));

  program
    .command('verify')
    .description('compare each table with its source, and list the keys that differ')
    .argument('[scenario]', 'default: the only one')
    .option('--dataset <name>', 'only this dataset; may be repeated', collect)
    .option('--repair', 'mend the rows that differ')
    .option(...ALLOW_DELETES_OPTION)
    .action(perform(async () => (await import('./commands/verify.ts')).verify));

  program
    .command('standalone')
    .description('run as a service: schedules, dashboard and heartbeat')
    .action(perform(async () => (await import('./commands/standalone.ts')).standalone));

  defineService(program.command('service').description('print a definition for a service manager'), perform);
  defineLicense(program.command('license').description('issue and check licences for your clients'), perform);
  defineRejects(
    program.command('rejects').description('show, replay or discard the rows that a table refused'),
    perform,
  );
  defineState(program.command('state').description('show or change the watermarks'), perform);

  program
    .command('encrypt')
    .description("print an encrypted value to put in a password's place")
    .argument('<property>', 'a key such as source.password, never the password itself')
    .option('--ask', 'take the password from a hidden prompt or standard input, even if the file has one')
    .action(perform(async () => (await import('./commands/encrypt.ts')).encrypt));

  program
    .command('secrets')
    .description('keep passwords in AWS Secrets Manager')
    .command('push')
    .description("move the file's passwords there, and leave references in their place")
    .action(perform(async () => (await import('./commands/secrets-push.ts')).pushSecrets));

  program
    .command('config')
    .description("change the deployed agent's configuration")
    .command('push')
    .description('apply the edited file without a deploy')
    .action(perform(async () => (await import('./commands/config-push.ts')).pushConfig));

  offerAws(program, ['check', 'plan', 'rejects', 'run', 'state', 'verify']);
}

/** Adds `--aws` to the commands that go through `Session.agent`, and to their subcommands. */
function offerAws(program: Command, names: string[]): void {
  const commands = program.commands.filter((command) => names.includes(command.name()));
  for (const command of commands.flatMap((each) => (each.commands.length > 0 ? each.commands : [each]))) {
    command
      .option('--aws', 'act on the deployed agent')
      .on('option:aws', () => program.setOptionValue('aws', true));
  }
}

function withRunFlags(command: Command): Command {
  return command
    .argument('[scenario]', 'default: all, one after the other')
    .option('--dataset <name>', 'only this dataset; may be repeated', collect)
    .option('--full', 'use the full query, whatever has been loaded before')
    .option('--from <watermark>', 'load the rows from this watermark on again, and keep the position')
    .option('--to <watermark>', 'the same, up to and including this watermark');
}

function collect(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

function defineService(service: Command, perform: Perform): void {
  const handlers = () => import('./commands/service.ts');

  service
    .command('systemd')
    .description('print a systemd unit')
    .option('--user <name>', 'the account to run as (default: yours)')
    .action(perform(async () => (await handlers()).systemd));

  service
    .command('windows')
    .description('print the XML file with which WinSW runs a Windows service')
    .action(perform(async () => (await handlers()).windows));
}

function defineLicense(license: Command, perform: Perform): void {
  const handlers = () => import('./commands/license.ts');

  license
    .command('keygen')
    .description('write a private key, and print its public key')
    .argument('[file]', 'for the private key', 'license-private.pem')
    .action(perform(async () => (await handlers()).keygen));

  license
    .command('issue')
    .description('write a signed licence')
    .argument('<file>', 'its name ends in .lic')
    .requiredOption('--client <name>', "exactly as in the agent's properties file")
    .requiredOption('--expires <day>', 'the last valid day, such as 2030-12-31')
    .option('--key <file>', 'the private key', 'license-private.pem')
    .action(perform(async () => (await handlers()).issue));

  license
    .command('show')
    .description("check this agent's licence")
    .action(perform(async () => (await handlers()).show));
}

function defineRejects(rejects: Command, perform: Perform): void {
  const handlers = () => import('./commands/rejects.ts');

  rejects
    .command('show')
    .description('list the rows that are waiting, each with its reason')
    .argument('[scenario]', 'default: the only one')
    .argument('[dataset]', 'default: all')
    .action(perform(async () => (await handlers()).show));

  rejects
    .command('replay')
    .description('try the waiting rows again')
    .argument('[scenario]', 'default: the only one')
    .argument('[dataset]', 'default: all')
    .action(perform(async () => (await handlers()).replay));

  rejects
    .command('discard')
    .description('give up the waiting rows for good')
    .argument('<scenario>')
    .argument('<dataset>')
    .option(...DESTINATION_OPTION)
    .action(perform(async () => (await handlers()).discard));
}

function defineState(state: Command, perform: Perform): void {
  const handlers = () => import('./commands/state.ts');

  state
    .command('show')
    .description('show how far each dataset has got at each destination')
    .argument('[scenario]', 'default: all')
    .argument('[dataset]', 'default: all')
    .action(perform(async () => (await handlers()).show));

  state
    .command('set')
    .description('set a watermark: the next run loads only rows above it')
    .argument('<scenario>')
    .argument('<dataset>')
    .argument(
      '<watermark>',
      'such as "2026-01-31 23:59:59" or 4711; keep accepts a position that no longer fits',
    )
    .option(...DESTINATION_OPTION)
    .action(perform(async () => (await handlers()).set));

  state
    .command('reset')
    .description('forget what was loaded: the next run loads everything')
    .argument('<scenario>')
    .argument('<dataset>')
    .option(...DESTINATION_OPTION)
    .action(perform(async () => (await handlers()).reset));

  state
    .command('export')
    .description("print a scenario's watermarks as a metrics CSV")
    .argument('<scenario>')
    .action(perform(async () => (await handlers()).exportState));

  state
    .command('import')
    .description("take a scenario's watermarks from a metrics CSV")
    .argument('<scenario>')
    .argument('<file>', 'the CSV file, or - for standard input')
    .action(perform(async () => (await handlers()).importState));
}
