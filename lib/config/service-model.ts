import type { Connection, Location, Schedule } from './model.ts';

export interface AppSettings {
  vendor: string;
  title: string;
  /** Names the log file. */
  name: string;
}

export interface WebSettings {
  enabled: boolean;
  host: string;
  port: number;
  token?: string;
}

export interface HeartbeatSettings {
  schedule: Schedule;
  onShutdownTimeoutMs: number;
}

/** In percent. */
export interface HealthThresholds {
  memory: { high: number; critical: number };
  errors: { high: number; critical: number };
}

export interface MonitorSettings {
  heartbeats: boolean;
  metrics: boolean;
  connection?: Connection;
  /** Keep the spooled files once they are in the database. */
  keep: boolean;
  bucket?: { location: Location; maxFilesInFlight: number; keep: boolean };
}

export interface MailSettings {
  host: string;
  port: number;
  user?: string;
  password?: string;
  /** Undefined when not set. */
  startTls?: boolean;
  from: string;
  to: string[];
  cc: string[];
  bcc: string[];
}

export interface NotificationSettings {
  onFail: boolean;
  onSuccess: boolean;
  onFailedMetrics: boolean;
  onFailedHeartbeat: boolean;
  onShutdown: boolean;
  onLicenseExpiry: boolean;
}

export interface LogSettings {
  level: 'debug' | 'info' | 'warning' | 'severe' | 'fatal';
  /** One log for the agent, one for each scenario, or one for each run. */
  per: 'agent' | 'scenario' | 'run';
  keepDays: number;
}

export interface AwsSettings {
  account?: string;
  region?: string;
  /** Undefined when the stack makes its own network. */
  existingVpc?: { id: string; subnetIds: string[] };
  securityGroupIds: string[];
  vpcCidr: string;
  privateRoutes?: { cidrs: string[]; via: 'transit-gateway' | 'vpn-gateway' | 'peering'; id: string };
  dnsForwarders: { domain: string; servers: string[] }[];
  nat: boolean;
  /** An access point's ARN. */
  efsAccessPoint?: string;
  alarmEmails: string[];
  layerArns: string[];
}
