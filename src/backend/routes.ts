import { instructionsFor } from '../access/instructions.ts';
import { type Instruct, keyRoutes, loginRoutes } from '../access/routes.ts';
import { alarmRoutes } from '../alarms/alarm-routes.ts';
import { targetRoutes } from '../alarms/notify/target-routes.ts';
import { ruleRoutes } from '../alarms/rules/rule-routes.ts';
import { noteTags } from '../alarms/rules/rule-store.ts';
import { describeApi } from '../api/openapi.ts';
import type { Api } from '../api/route.ts';
import { calculationRoutes } from '../calculations/routes.ts';
import { commandRoutes } from '../commands/routes.ts';
import { consoleRoutes } from '../console/routes.ts';
import { meterChangeRoutes } from '../corrections/meter-change-routes.ts';
import { correctionRoutes } from '../corrections/routes.ts';
import { deviceRoutes } from '../devices/device-routes.ts';
import { errorRoutes } from '../devices/error-routes.ts';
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
import { exportRoutes, importRoutes } from '../transfer/routes.ts';
import type { Services } from './services.ts';

/** Everything that the `api` role serves. */
export async function addApi(root: Api, services: Services, checker: Checker): Promise<void> {
  const { db, vault, bus, keys, logins, store, requests, commandQueue, tls } = services;
  // The certificate has each name before a client is told it.
  const instruct: Instruct = (...login) => instructionsFor(services, ...login).finally(tls?.refresh);
  await describeApi(root);
  consoleRoutes(root);
  const ingest = new HttpIngest(store, root.clock);
  await root.register(async (api: Api) => influxRoutes(api, ingest));
  await root.register(
    async (api: Api) => {
      loginRoutes(api, logins, instruct);
      gatewayRoutes(api, db, logins, requests);
      remoteConfigRoutes(api, db, vault, checker);
      deviceRoutes(api, db, logins, (device, added) => noteTags(db, device, added, root.clock.now()));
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
      alarmRoutes(api, db);
      ruleRoutes(api, db);
      targetRoutes(api, db, vault);
      liveRoutes(api, db, bus);
      keyRoutes(api, db, keys);
    },
    { prefix: '/api/v1' },
  );
}
