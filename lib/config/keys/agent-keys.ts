import { CONNECTION_KEYS, FILE_DESTINATION_KEYS, FORMAT_KEYS, LOCATION_KEYS } from './endpoint-keys.ts';
import { type KeyTable, prefixed } from './key.ts';
import { SCENARIO_OWN_KEYS } from './scenario-keys.ts';
import * as type from './value-types.ts';

export const GENERAL_KEYS = {
  'agent-id': { type: type.text, otherwise: 'required', meaning: 'Identifies this agent on every event.' },
  client: {
    type: type.text,
    otherwise: 'required',
    meaning: 'Whose data it moves. It is on every event, and names the AWS stack.',
  },
  'app.vendor': {
    type: type.text,
    default: 'Integration Agent',
    meaning: 'Heads the dashboard and each mail.',
  },
  'app.title': {
    type: type.text,
    default: 'Integration Agent',
    meaning: 'Shown on the dashboard and in mail.',
  },
  'app.name': {
    type: type.matching(/^[^/\\\p{Cc}]+$/u, 'a name with no slash in it'),
    default: 'integration-agent',
    meaning: 'Names the log file.',
  },
  'watch.configuration.changes': {
    type: type.boolean,
    default: 'false',
    meaning: 'Applies edits without a restart.',
  },
  'shutdown.timeout': {
    type: type.duration,
    default: '300000',
    meaning: 'How long running work gets on a stop.',
  },
  'schedule.timezone': {
    type: type.timezone,
    otherwise: "the host's; UTC on AWS",
    meaning: 'The zone of all cron patterns.',
  },
  'web.server.enabled': {
    type: type.boolean,
    default: 'true',
    meaning: 'Serves the dashboard, `/health` and `/stop`.',
  },
  'web.server.host': { type: type.text, default: 'localhost', meaning: 'The address to listen on.' },
  'web.server.port': {
    type: type.integer(0, 65_535),
    default: '8081',
    meaning: 'The port to listen on. 0 takes a free one.',
  },
  'web.server.token': {
    type: type.text,
    secret: true,
    meaning:
      'Once set, every caller needs it to see details or stop the agent. Without it, only this machine may.',
  },
  'etl.log.level': {
    type: type.choice('debug', 'info', 'warning', 'severe', 'fatal'),
    default: 'severe',
    meaning: 'The least level that is logged.',
  },
  'etl.log.each.scenario': {
    type: type.choice('false', 'true', 'unique'),
    default: 'false',
    meaning: '`true` keeps a log for each scenario, `unique` for each run.',
  },
  'etl.log.keep.days': { type: type.integer(1), default: '30', meaning: 'Older logs are removed.' },
  'mask.key': {
    type: type.password,
    secret: true,
    meaning: 'The HMAC key of `column:hash` masks.',
  },
  'snowflake.stage': {
    type: type.text,
    default: 'STAGING',
    meaning: 'The external stage that `copy.to.snowflake.sql=auto` loads from.',
  },
  'license.public.key': {
    type: type.keyOrPath,
    meaning: 'An Ed25519 public key. When it is set, the agent needs a licence signed with its pair.',
  },
} satisfies KeyTable;

export const MONITORING_KEYS = {
  'heartbeat.cron': { type: type.schedule, default: '*/5 * * * *', meaning: 'When a heartbeat is made.' },
  'heartbeat.on.shutdown.timeout': {
    type: type.duration,
    default: '30000',
    meaning: 'How long a stop waits for the last heartbeat.',
  },
  'memory.utilization.high.threshold': {
    type: type.percent,
    default: '80',
    meaning: 'Memory use at which health is `high`.',
  },
  'memory.utilization.critical.threshold': {
    type: type.percent,
    default: '90',
    meaning: 'Memory use at which health is `critical`.',
  },
  'errors.ratio.high.threshold': {
    type: type.percent,
    default: '10',
    meaning: 'The failed share of recent runs at which health is `high`.',
  },
  'errors.ratio.critical.threshold': {
    type: type.percent,
    default: '25',
    meaning: 'The failed share at which health is `critical`.',
  },
  'monitor.heart.beat': { type: type.boolean, default: 'false', early: true, meaning: 'Records heartbeats.' },
  'monitor.report.metrics': {
    type: type.boolean,
    default: 'false',
    early: true,
    meaning: "Records each dataset run's metrics.",
  },
  'monitor.keep': {
    type: type.boolean,
    default: 'false',
    meaning: 'Keeps spooled files once they are in the database.',
  },
  'monitor.s3.url': { ...LOCATION_KEYS.url, meaning: 'A `bucket/prefix` for the events, as CSV files.' },
  'monitor.s3.userid': { ...LOCATION_KEYS.userid, meaning: "The access key's id." },
  'monitor.s3.password': { ...LOCATION_KEYS.password, meaning: 'The secret access key.' },
  'monitor.s3.region': LOCATION_KEYS.region,
  'monitor.s3.endpoint': LOCATION_KEYS.endpoint,
  'monitor.s3.max.number.of.threads': FILE_DESTINATION_KEYS['max.number.of.threads'],
  'monitor.s3.keep': {
    type: type.boolean,
    default: 'false',
    meaning: 'Leaves events in the bucket after the database has taken them.',
  },
} satisfies KeyTable;

export const MAIL_KEYS = {
  'mail.smtp.host': { type: type.text, meaning: 'The mail server. Without it, no mail is sent.' },
  'mail.smtp.port': {
    type: type.integer(1, 65_535),
    otherwise: '587 with STARTTLS, else 25',
    meaning: 'Its port.',
  },
  'mail.smtp.user': { type: type.text, meaning: 'The user.' },
  'mail.smtp.password': { type: type.password, secret: true, meaning: 'The password.' },
  'mail.smtp.starttls.enable': {
    type: type.boolean,
    otherwise: 'true for a login to another machine',
    meaning: 'Sends only over TLS. `false` lets a password go without it.',
  },
  'mail.smtp.from': {
    type: type.email,
    aliases: ['mail.from'],
    otherwise: 'the first recipient',
    meaning: 'The sender.',
  },
  'mail.smtp.to': { type: type.emails, aliases: ['mail.to'], meaning: 'The recipients.' },
  'mail.smtp.cc': { type: type.emails, meaning: 'Recipients of a copy.' },
  'mail.smtp.bcc': { type: type.emails, meaning: 'Recipients of a blind copy.' },
  'notification.onfail': {
    type: type.boolean,
    default: 'true',
    meaning: 'Mails on a failed run, hourly at most, and on recovery.',
  },
  'notification.onsuccess': { type: type.boolean, default: 'false', meaning: 'Mails on a good run.' },
  'notification.onfail.log': {
    type: type.boolean,
    default: 'false',
    meaning: 'Mails when metrics cannot be recorded.',
  },
  'notification.onfail.heartbeat': {
    type: type.boolean,
    default: 'false',
    meaning: 'Mails when a heartbeat cannot be recorded.',
  },
  'notification.onshutdown': { type: type.boolean, default: 'false', meaning: 'Mails on a stop.' },
  'notification.onlicenseexpire': {
    type: type.boolean,
    default: 'false',
    aliases: ['notification.onslicenseexpire'],
    meaning: 'Mails when the licence has expired.',
  },
} satisfies KeyTable;

const awsId = (prefix: string): typeof type.text =>
  type.matching(new RegExp(`^${prefix}-[0-9a-z]+$`), `an id such as ${prefix}-0123456789abcdef0`);

export const AWS_KEYS = {
  'aws.account': {
    type: type.matching(/^\d{12}$/, "the account's twelve digits"),
    otherwise: "the CDK's",
    meaning: 'The account to deploy to.',
  },
  'aws.region': {
    type: type.matching(/^[a-z]+(-[a-z]+)+-\d+$/, 'a region such as eu-west-1'),
    otherwise: "the CDK's",
    meaning: 'The region of the stack and its secrets.',
  },
  'aws.vpc.id': { type: awsId('vpc'), otherwise: 'the stack makes one', meaning: 'The network to run in.' },
  'aws.subnet.ids': { type: type.listOf(awsId('subnet')), meaning: 'Its private subnets.' },
  'aws.security.group.ids': {
    type: type.listOf(awsId('sg')),
    otherwise: 'the stack makes one',
    meaning: 'Its security groups for the Lambdas.',
  },
  'aws.vpc.cidr': {
    type: type.cidr,
    default: '10.213.0.0/20',
    meaning: 'The range of a VPC that the stack makes.',
  },
  'aws.private.routes': {
    type: type.listOf(type.cidr),
    meaning: 'Ranges of the private network, routed through one of the next three.',
  },
  'aws.transit.gateway.id': { type: awsId('tgw'), meaning: 'A transit gateway.' },
  'aws.vpn.gateway.id': { type: awsId('vgw'), meaning: 'A virtual private gateway.' },
  'aws.peering.connection.id': { type: awsId('pcx'), meaning: 'A peering connection.' },
  'aws.dns.forwarders': {
    type: type.listOf(type.dnsForwarder, ';'),
    meaning:
      'Private domains and their name servers, as in `corp.example:10.0.0.2,10.0.0.3;lab.example:10.1.0.2`.',
  },
  'aws.nat': {
    type: type.boolean,
    default: 'true',
    meaning: 'False uses interface endpoints, and reaches no public host.',
  },
  'aws.efs.access.point': {
    type: type.matching(
      /^(arn:\S+:access-point\/)?fsap-[0-9a-f]+$/,
      "an access point's ARN, which ends in access-point/fsap-…",
    ),
    meaning: 'The EFS access point to mount for `file` transports.',
  },
  'aws.alarm.email': { type: type.emails, meaning: 'Who hears of alarms.' },
  'aws.layer.arns': {
    type: type.listOf(
      type.matching(/^arn:[\w-]+:lambda:\S+:layer:[\w-]+:\d+$/, 'ARNs that end in :layer:NAME:VERSION'),
    ),
    meaning: 'More Lambda layers, such as an ODBC driver.',
  },
} satisfies KeyTable;

export const AGENT_KEYS = {
  ...GENERAL_KEYS,
  ...MONITORING_KEYS,
  ...MAIL_KEYS,
  ...AWS_KEYS,
  ...prefixed('format.', FORMAT_KEYS),
  ...prefixed('source.', CONNECTION_KEYS),
  ...prefixed('snowflake.', CONNECTION_KEYS),
  ...prefixed('monitor.', CONNECTION_KEYS),
};

export const XML_KEYS = {
  file: { type: type.path, otherwise: 'required', meaning: 'The XML scenario, under `config/`.' },
  cron: SCENARIO_OWN_KEYS.cron,
  memory: SCENARIO_OWN_KEYS.memory,
} satisfies KeyTable;
