import { type Command, Option } from 'commander';
import { formatsOf } from '../contract/formats.ts';
import { ROLES } from '../contract/roles.ts';

const ENVIRONMENT = `
Environment (all of it: docs/reference/environment.md):
  WIRELOOM_DATA_DIR, WIRELOOM_HOST, WIRELOOM_PLAIN, WIRELOOM_HTTP_PORT, WIRELOOM_MQTT_PORT, WIRELOOM_ADMIN_KEY
  DATABASE_URL, REDIS_URL, MQTT_URL  each replaces one embedded part`;

const gather = (value: string, earlier: string[] = []): string[] => [...earlier, value];

const customerOption = (): Option => new Option('--customer <id>', 'the customer that it belongs to');
const roleOption = (): Option => new Option('--role <role>', 'what it may do').choices(ROLES);

/** Each command loads its code when it runs, so that the agent never loads the backend. */
export function addBackendCommands(program: Command): void {
  program
    .command('demo')
    .description('run the backend, an agent and simulated devices')
    .option('--agent-only', 'join the backend that DATABASE_URL and MQTT_URL lead to')
    .addHelpText('after', ENVIRONMENT)
    .action(async (options) => (await import('./demo/demo.ts')).demo(options));
  program
    .command('serve')
    .description('run the backend')
    .option('--role <roles...>', 'only some of api, ingest and worker')
    .addHelpText('after', ENVIRONMENT)
    .action(async (options) => (await import('./serve.ts')).serve(options));
  program
    .command('import')
    .description('import history from a CSV or .xlsx file')
    .argument('<file>', 'the file, also compressed as .gz or .zip; or - for standard input')
    .addOption(new Option('--device <id>', 'the device that the readings belong to').conflicts('gateway'))
    .option('--gateway <id>', 'instead: the gateway whose devices --device-column names')
    .option('--dry-run', 'store nothing, and show how the file is understood')
    .option('--replace', "overwrite what a metric has at the file's times")
    .option('--reason <text>', 'for the list of corrections')
    .option('--tz <zone>', 'the zone of times without an offset, where the file names none')
    .addOption(new Option('--date-order <order>', 'for dates like 03/04/2026').choices(['dmy', 'mdy', 'ymd']))
    .addOption(new Option('--decimal <mark>', 'for numbers like 1,500').choices(['point', 'comma']))
    .addOption(
      new Option('--time-digits <how>', 'for times of ten digits').choices(['seconds', 'YYMMDDhhmm', 'YYYYMMDDhh']),
    )
    .option('--encoding <name>', 'such as windows-1251 or gbk, if it is neither Unicode nor Windows-1252')
    .option('--metric <name>', 'the metric of a file with one column of values')
    .option(
      '--time-column <column>',
      'the time, by heading or number; repeat it for date and clock, or year, month and day',
      gather,
    )
    .option('--metric-column <column>', "what names each row's metric; may be repeated", gather)
    .option('--value-column <column>', 'import only this column; may be repeated', gather)
    .option('--ignore-column <column>', 'read the file without this column; may be repeated', gather)
    .option('--device-column <column>', "what names each row's device")
    .option('--missing <mark>', 'a mark for a missing value, such as -999; may be repeated', gather)
    .option('--sheet <sheet>', 'only this sheet of a workbook, by name or number')
    .option('--table <number>', "only this one of the file's tables")
    .option('--drop-repeats', 'take rows with the same time, metric and value once')
    .option('--no-drop-repeats', 'keep them all, even where parts of the file overlap')
    .option('--single-source', 'the rows are of one sensor, though a column seems to tell several apart')
    .option('--keep-text', 'store cells such as "5 kW" and "unknown" as text')
    .action(async (file, options) => (await import('./import.ts')).importHistory(file, options));
  program
    .command('migrate')
    .description('bring the database up to date, as every start also does')
    .action(async () => (await import('./admin.ts')).migrate());
  program
    .command('pack')
    .description('compact all readings now and free their room, also while the backend runs')
    .action(async () => (await import('./pack.ts')).pack());
  program
    .command('backup')
    .description('write all data to one file, also while the backend runs')
    .argument('<file>', 'the file, or - for standard output')
    .action(async (file) => (await import('./backup.ts')).writeBackup(file));
  program
    .command('restore')
    .description('fill a new database from a backup')
    .argument('<file>', 'the backup, or - for standard input')
    .option('--without-secrets', 'if the secret key is lost: leave out what it has encrypted')
    .action(async (file, options) => (await import('./backup.ts')).restoreBackup(file, options));
  program
    .command('ca')
    .description("print the certificate of the backend's own authority, for clients to trust")
    .action(async () => (await import('./admin.ts')).printAuthority());
  program
    .command('sql-reader')
    .description('make a database login that can read the views, and print its URL')
    .argument('<name>', 'for a name that has one, the password is replaced')
    .option('--customer <id>', "it sees only this customer's rows")
    .action(async (name, { customer }) => (await import('./admin.ts')).sqlReader(name, customer));
  for (const [kind, subject, purpose] of [
    ['gateway', 'gateways and hubs', "add a gateway, and print its edge.yaml; or a hub, and print the hub's settings"],
    ['device', 'devices that speak MQTT or HTTP', 'add a device, and print the settings for its firmware'],
  ] as const) {
    program
      .command(kind)
      .description(`manage ${subject}`)
      .command('add')
      .description(purpose)
      .argument('<name>')
      .addOption(new Option('--format <format>', 'what it speaks').choices(formatsOf(kind)).default('wireloom'))
      .addOption(customerOption())
      .action(async (name, options) => (await import('./add-login.ts')).addLogin(kind, name, options));
  }
  program
    .command('key')
    .description('manage API keys')
    .command('add')
    .description('make an API key, and print it')
    .argument('[name]', 'shown beside the commands it sends', 'command line')
    .addOption(roleOption().default('admin'))
    .addOption(customerOption())
    .option('--expires-in <duration>', 'such as 90d')
    .action(async (name, options) => (await import('./admin.ts')).addKey(name, options));
  program
    .command('customer')
    .description('manage customers')
    .command('add')
    .description('add a customer')
    .argument('<id>')
    .option('--label <text>', 'its name for people')
    .action(async (id, options) => (await import('./admin.ts')).newCustomer(id, options));
  const user = program.command('user').description('manage the people who sign in');
  user
    .command('add')
    .description('add a user, and print the link that invites them')
    .argument('<email>')
    .addOption(roleOption().default('read'))
    .addOption(customerOption())
    .action(async (email, options) => (await import('./admin.ts')).invite(email, options));
  user
    .command('reset')
    .description("end a user's password, codes and sessions, and print a new link")
    .argument('<email>')
    .action(async (email) => (await import('./admin.ts')).reset(email));
}
