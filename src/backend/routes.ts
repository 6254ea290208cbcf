import { auditRoutes } from '../access/audit/routes.ts';
import { customerRoutes } from '../access/customers/routes.ts';
import { keyRoutes } from '../access/key-routes.ts';
import { instructionsFor } from '../access/logins/instructions.ts';
import { type Instruct, loginRoutes } from '../access/logins/routes.ts';
import { accountRoutes } from '../access/people/account-routes.ts';
import { Accounts } from '../access/people/accounts.ts';
import { linkTo } from '../access/people/links.ts';
import { providerRoutes } from '../access/people/provider-routes.ts';
import { sessionRoutes } from '../access/people/session-routes.ts';
import { userRoutes } from '../access/people/user-routes.ts';
import { alarmRoutes } from '../alarms/alarm-routes.ts';
import { targetRoutes } from '../alarms/notify/target-routes.ts';
import { noteRegrouped } from '../alarms/rules/regrouped.ts';
import { ruleRoutes } from '../alarms/rules/rule-routes.ts';
import { describeApi } from '../api/openapi.ts';
import type { Api } from '../api/route.ts';
import { partCalculations } from '../calculations/part.ts';
import { calculationRoutes } from '../calculations/routes.ts';
import { batchRoutes } from '../commands/batches/routes.ts';
import { cancelQueued } from '../commands/lookup.ts';
import { commandRoutes } from '../commands/routes.ts';
import { consoleRoutes } from '../console/routes.ts';
import { meterChangeRoutes } from '../corrections/meter-change-routes.ts';
import { correctionRoutes } from '../corrections/routes.ts';
import type { Followers } from '../devices/change.ts';
import { deviceRoutes } from '../devices/device-routes.ts';
import { errorRoutes } from '../devices/error-routes.ts';
import { gapRoutes } from '../devices/gap-routes.ts';
import { gatewayRoutes } from '../devices/gateway-routes.ts';
import { liveRoutes } from '../devices/live-routes.ts';
import type { Checker } from '../devices/remote-config/checker.ts';
import { remoteConfigRoutes } from '../devices/remote-config/routes.ts';
import { readingRoutes } from '../history/reading-routes.ts';
import { reportRoutes } from '../history/report-routes.ts';
import { seriesRoutes } from '../history/series-routes.ts';
import { statsRoutes } from '../history/stats-routes.ts';
import { HttpIngest } from '../ingest/receive/http.ts';
import { influxRoutes } from '../ingest/receive/influx-routes.ts';
import { ingestRoutes } from '../ingest/receive/routes.ts';
import { setAsideRoutes } from '../ingest/store/set-aside-routes.ts';
import { scheduleRoutes } from '../schedules/routes.ts';
import { exportRoutes, importRoutes } from '../transfer/routes.ts';
import type { Services } from './services.ts';

function followersOf({ db, clock }: Services): Followers {
  return {
    async moved(sql, devices) {
      await partCalculations(sql, devices);
      const taken = devices.flatMap(({ device, before }) => (before.customer ? device : []));
      await cancelQueued(sql, taken, clock.now());
    },
    regrouped: (devices) => noteRegrouped(db, devices, clock.now()),
  };
}

/** Everything that the `api` role serves. */
export async function addApi(root: Api, services: Services, checker: Checker): Promise<void> {
  const { db, vault, settings, bus, keys, logins, store, requests, commandQueue, tls } = services;
  // The certificate has each name before a client is told it.
  const instruct: Instruct = (...login) => instructionsFor(services, ...login).finally(tls?.refresh);
  const [followers, accounts] = [followersOf(services), new Accounts(db, vault, root.clock)];
  await describeApi(root);
  consoleRoutes(root);
  const ingest = new HttpIngest(store, root.clock);
  await root.register(async (api: Api) => influxRoutes(api, ingest));
  await root.register(
    async (api: Api) => {
      loginRoutes(api, logins, instruct);
      gatewayRoutes(api, db, logins, requests, followers);
      gapRoutes(api, db);
      remoteConfigRoutes(api, db, vault, checker);
      deviceRoutes(api, db, logins, followers);
      readingRoutes(api, db);
      seriesRoutes(api, db);
      reportRoutes(api, db);
      ingestRoutes(api, db, ingest);
      setAsideRoutes(api, db);
      exportRoutes(api, db);
      importRoutes(api, db, logins);
      correctionRoutes(api, db);
      meterChangeRoutes(api, db);
      calculationRoutes(api, db);
      statsRoutes(api, db);
      errorRoutes(api, db);
      commandRoutes(api, db, bus, commandQueue);
      batchRoutes(api, db);
      scheduleRoutes(api, db);
      alarmRoutes(api, db);
      ruleRoutes(api, db);
      targetRoutes(api, db, vault);
      liveRoutes(api, db, bus);
      customerRoutes(api, db);
      keyRoutes(api, db, keys);
      userRoutes(api, db, settings, (...link) => linkTo(services, ...link).finally(tls?.refresh));
      sessionRoutes(api, db, accounts, settings);
      providerRoutes(api, db, vault, settings);
      accountRoutes(api, db, accounts);
      auditRoutes(api, db);
    },
    { prefix: '/api/v1' },
  );
}
