import type { AgentConfig, Scenario } from '../../config/model.ts';
import { secretIds, type Part } from '../../config/secrets.ts';
import { monitorEndpoints, scenarioEndpoints, type Access, type Endpoints } from './endpoints.ts';
import { scenarioTimers } from './schedules.ts';

/** What one Lambda must be able to reach, beside its state. Its role is made from this. */
export interface Needs {
  secrets: string[];
  prefixes: BucketPrefix[];
  efs: boolean;
}

export interface BucketPrefix {
  bucket: string;
  /** What all of its keys start with. */
  prefix: string;
  access: Access;
}

const ACCESS_ORDER: Access[] = ['read', 'drain', 'write'];

export function scenarioNeeds({ mail }: AgentConfig, scenario: Scenario): Needs {
  return needsOf(mail ? [scenario, mail] : [scenario], scenarioEndpoints(scenario));
}

export function heartbeatNeeds({ monitor, mail }: AgentConfig): Needs {
  return needsOf(mail ? [monitor, mail] : [monitor], monitorEndpoints(monitor));
}

function needsOf(parts: Part[], { places }: Endpoints): Needs {
  const prefixes = places
    .filter(({ location }) => location.transport === 's3' && location.user === undefined)
    .map(({ location: { host, path }, access }) => ({
      bucket: host,
      // A folder may go on with {TABLE} or a date.
      prefix: path && `${path}/`.replace(/\{.*/s, ''),
      access,
    }));
  return {
    secrets: [...new Set(parts.flatMap(secretIds))].sort(),
    prefixes: [...new Map(prefixes.map((each) => [JSON.stringify(each), each])).values()],
    efs: places.some(({ location }) => location.transport === 'file'),
  };
}

/** What in an edited file the deployed resources and rights do not cover. */
export function beyondDeployment(deployed: AgentConfig, edited: AgentConfig): string[] {
  const removed = deployed.scenarios.filter(
    ({ name }) => !edited.scenarios.some((each) => each.name === name),
  );
  const differs = (pick: (config: AgentConfig) => unknown): boolean =>
    JSON.stringify(pick(deployed)) !== JSON.stringify(pick(edited));
  return [
    ...(differs(({ aws }) => aws) ? ['An aws.* key has changed.'] : []),
    ...(differs(({ agentId }) => agentId)
      ? ['agent-id differs, so this may be the file of another agent.']
      : []),
    ...(differs(({ watchChanges }) => watchChanges) ? ['watch.configuration.changes has changed.'] : []),
    ...(differs(({ heartbeat }) => heartbeat.schedule) ? ["The heartbeat's schedule has changed."] : []),
    ...lacking(heartbeatNeeds(deployed), heartbeatNeeds(edited)).map((what) => `Monitoring needs ${what}.`),
    ...removed.map(({ name }) => `Scenario ${name} has been removed.`),
    ...edited.scenarios.flatMap((scenario) => {
      const before = deployed.scenarios.find(({ name }) => name === scenario.name);
      const wants = before
        ? [
            ...reshaped(before, scenario),
            ...lacking(scenarioNeeds(deployed, before), scenarioNeeds(edited, scenario)),
          ]
        : ['a Lambda of its own'];
      return wants.map((what) => `Scenario ${scenario.name} needs ${what}.`);
    }),
  ];
}

function reshaped(deployed: Scenario, edited: Scenario): string[] {
  const timers = (scenario: Scenario): string =>
    scenarioTimers(scenario)
      .map(({ name }) => name)
      .join();
  return [
    ...(timers(deployed) === timers(edited) ? [] : ['a schedule added or removed']),
    ...(deployed.memoryMb === edited.memoryMb ? [] : ['another amount of memory']),
  ];
}

function lacking(has: Needs, wants: Needs): string[] {
  const isGranted = ({ bucket, prefix, access }: BucketPrefix): boolean =>
    has.prefixes.some(
      (granted) =>
        granted.bucket === bucket &&
        prefix.startsWith(granted.prefix) &&
        ACCESS_ORDER.indexOf(granted.access) >= ACCESS_ORDER.indexOf(access),
    );
  return [
    ...wants.secrets.filter((id) => !has.secrets.includes(id)).map((id) => `rights to the secret ${id}`),
    ...wants.prefixes
      .filter((each) => !isGranted(each))
      .map(({ bucket, prefix }) => `rights to s3://${bucket}/${prefix}`),
    ...(wants.efs && !has.efs ? ['the EFS mount'] : []),
  ];
}
