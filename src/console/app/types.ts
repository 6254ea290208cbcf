// The REST API's answers, from the schemas of its routes.
import type { z } from 'zod';
import type { auditEntrySchema } from '../../access/audit/routes.ts';
import type { customerSchema } from '../../access/customers/customers.ts';
import type { keySchema } from '../../access/keys.ts';
import type { credentialsSchema, renewedSchema } from '../../access/logins/routes.ts';
import type { meSchema, sessionSchema, signInSchema } from '../../access/people/session-routes.ts';
import type { invitedSchema } from '../../access/people/user-routes.ts';
import type { userSchema } from '../../access/people/users.ts';
import type { plainClientSchema } from '../../access/plain-clients.ts';
import type { alarmSchema } from '../../alarms/alarms.ts';
import type { withSecret } from '../../alarms/notify/target-routes.ts';
import type { ruleSchema } from '../../alarms/rules/rule-views.ts';
import type { trialSchema } from '../../alarms/rules/trial.ts';
import type { calculationSchema } from '../../calculations/calculations.ts';
import type { previewSchema } from '../../calculations/preview.ts';
import type { commandSchema } from '../../commands/lookup.ts';
import type { correctionSchema } from '../../corrections/corrections.ts';
import type { dryRunSchema } from '../../corrections/dry-run.ts';
import type { meterChangeSchema } from '../../corrections/meter-change-routes.ts';
import type { deviceSchema } from '../../devices/devices.ts';
import type { errorSchema, summarySchema } from '../../devices/error-routes.ts';
import type { gapSchema } from '../../devices/gap-routes.ts';
import type { frameSchema } from '../../devices/gateway-routes.ts';
import type { gatewaySchema } from '../../devices/gateways.ts';
import type { profileSchema } from '../../devices/remote-config/checker.ts';
import type { configStatusSchema, versionViewSchema } from '../../devices/remote-config/config-status.ts';
import type { savedSchema } from '../../devices/remote-config/routes.ts';
import type { readingSchema } from '../../history/reading-routes.ts';
import type { acrossSchema, metricNameSchema, seriesSchema } from '../../history/series-routes.ts';
import type { statsBucketSchema, statsSchema } from '../../history/stats-routes.ts';
import type { usageSchema } from '../../history/usage-report.ts';
import type { setAsideSchema } from '../../ingest/store/set-aside-routes.ts';
import type { importOutcomeSchema } from '../../transfer/import.ts';

export type { ProviderOutcome } from '../../access/people/provider-routes.ts';
export type { Page } from '../../api/paging.ts';
export type { ImportOptions } from '../../transfer/import-options.ts';

type AsJson<Value> = Value extends Date
  ? string
  : Value extends object
    ? { [Key in keyof Value]: AsJson<Value[Key]> }
    : Value;
type Answer<Of extends z.ZodType> = AsJson<z.output<Of>>;

export type Me = Answer<typeof meSchema>;
export type SignInWays = Answer<typeof signInSchema>;
export type Session = Answer<typeof sessionSchema>;
export type User = Answer<typeof userSchema>;
export type Invited = Answer<typeof invitedSchema>;
export type Customer = Answer<typeof customerSchema>;
export type AuditEntry = Answer<typeof auditEntrySchema>;
export type Login = Answer<typeof credentialsSchema>;
export type Renewed = Answer<typeof renewedSchema>;
export type PlainClient = Answer<typeof plainClientSchema>;
export type Device = Answer<typeof deviceSchema>;
export type Latest = Device['latest'][string];
export type Capability = Device['commands'][number];
export type Gateway = Answer<typeof gatewaySchema>;
export type Gap = Answer<typeof gapSchema>;
export type Frame = Answer<typeof frameSchema>;
export type Command = Answer<typeof commandSchema>;
export type Params = Command['params'];
export type Reading = Answer<typeof readingSchema>;
export type Series = Answer<typeof seriesSchema>;
export type Stats = Answer<typeof statsSchema>;
export type StatsBucket = Answer<typeof statsBucketSchema>;
export type DeviceError = Answer<typeof errorSchema>;
export type ErrorSummary = Answer<typeof summarySchema>;
export type Alarm = Answer<typeof alarmSchema>;
export type AlarmRule = Answer<typeof ruleSchema>;
export type Trial = Answer<typeof trialSchema>;
export type SetAside = Answer<typeof setAsideSchema>;
export type Key = Answer<typeof keySchema>;
export type Target = Answer<typeof withSecret>;
export type Config = Answer<typeof configStatusSchema>;
export type SavedConfig = Answer<typeof savedSchema>;
export type Version = Answer<typeof versionViewSchema>;
export type Profile = Answer<typeof profileSchema>;
export type Across = Answer<typeof acrossSchema>;
export type MetricName = Answer<typeof metricNameSchema>;
export type ImportOutcome = Answer<typeof importOutcomeSchema>;
export type Correction = Answer<typeof correctionSchema>;
export type DryRun = Answer<typeof dryRunSchema>;
export type MeterChange = Answer<typeof meterChangeSchema>;
export type Calculation = Answer<typeof calculationSchema>;
export type CalculationPreview = Answer<typeof previewSchema>;
export type Usage = Answer<typeof usageSchema>;
