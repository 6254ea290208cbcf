import { expect, test } from 'vitest';
import { serve } from '../support/backend.ts';
import { quietGateway, WHOLE } from '../support/quiet-gateway.ts';
import { query, startServices } from '../support/services.ts';
import { until } from '../support/wait.ts';

test('at an outside broker, a gateway that does not answer after a start of the backend is away until it is heard', async () => {
  const backend = await serve((await startServices()).env);
  const gateway = await quietGateway(backend);
  await gateway.status(WHOLE);
  await gateway.shows(({ online }) => online);
  await backend.child.kill();
  await backend.restart();
  const askedEarlier = `UPDATE gateway SET requested_at = requested_at - interval '20 s' WHERE id = '${gateway.id}' AND requested_at IS NOT NULL RETURNING id`;
  await until(async () => (await query(backend.databaseUrl(), askedEarlier)).length > 0);
  expect((await backend.api.get(`/gateways/${gateway.id}`)).online).toBe(false);
  await gateway.records('');
  await gateway.shows(({ online }) => online);
});
