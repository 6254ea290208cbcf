import type { FastifySchemaCompiler } from 'fastify';
import { validatorCompiler } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { deviceParams, wholeGatewayParams } from '../../access/customers/owned.ts';
import { bytesOf } from '../../api/body.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, route, valueSchema } from '../../api/route.ts';
import { type FirmwareFormat, isHubFormat } from '../../contract/formats.ts';
import { type PeerKind, topicPrefix } from '../../contract/topics.ts';
import { formatOf, mustExist } from '../../devices/devices.ts';
import type { Database } from '../../platform/database.ts';
import { keptTopic } from '../message.ts';
import { type Decoding, type HttpIngest, MAX_LINE_PROTOCOL_BYTES } from './http.ts';
import { precisionKey } from './influx-routes.ts';

const messageSchema = z.object({
  time: valueSchema.optional().describe('RFC 3339, or seconds or milliseconds since 1970; now if left out'),
  id: valueSchema.optional().describe('A message with an id is stored once, however often it is sent'),
  values: z.record(z.string(), z.union([z.number(), z.string(), z.boolean()])),
});
const outcomeSchema = z.object({
  stored: z.int(),
  duplicates: z.int(),
  setAside: z.int(),
  reasons: z.array(z.string()),
});

const topicKey = z.string().optional().describe('For firmware: the topic that it would publish to, after its prefix');

/** Values are checked one by one as they are read, so that a bad one does not sink its neighbours. */
const allButBody: FastifySchemaCompiler<unknown> = (part) =>
  part.httpPart === 'body' ? (value) => ({ value }) : validatorCompiler({ ...part, schema: part.schema as z.ZodType });

function asFirmware(kind: PeerKind, id: string, format: FirmwareFormat, rest: string | undefined): Decoding {
  const topic = rest ? keptTopic(`${topicPrefix(kind, id, format)}/${rest}`) : undefined;
  return { channel: format, topic };
}

export function ingestRoutes(api: Api, db: Database, ingest: HttpIngest): void {
  const ofDevice = route(
    'operate',
    'History',
    'Store readings, in the format of the device; answers once they are committed',
    {
      params: deviceParams,
      querystring: z.object({ topic: topicKey }),
      body: z.union([messageSchema, z.array(messageSchema)]),
      response: { 201: outcomeSchema },
    },
    { ownLogin: 'device', body: 'bytes' },
  );
  api.post(
    '/devices/:id/readings',
    { ...ofDevice, validatorCompiler: allButBody },
    async ({ params: { id }, query, body }, reply) => {
      const { outcome } = await ingest.store(id, bytesOf(body), async () => {
        const format = await formatOf(db, 'device', id);
        const isOwn = format === 'wireloom' || isHubFormat(format);
        return isOwn ? { channel: 'telemetry' } : asFirmware('device', id, format, query.topic);
      });
      // Nothing is left of the message of a device that was deleted meanwhile.
      if (outcome.stored + outcome.duplicates + outcome.setAside === 0) await mustExist(db, 'device', id);
      const [reason] = outcome.reasons;
      if (reason && outcome.stored + outcome.duplicates === 0) throw new Problem(400, reason, outcome);
      return reply.code(201).send(outcome);
    },
  );

  const ofHub = route(
    'operate',
    'History',
    "Store a hub's message, in its format; answers once it is committed",
    {
      params: wholeGatewayParams,
      querystring: z.object({
        topic: topicKey,
        event: z.string().optional().describe('As ChirpStack adds it'),
        precision: precisionKey,
      }),
      body: z.unknown(),
      response: { 201: outcomeSchema },
    },
    { ownLogin: 'gateway', body: 'bytes' },
  );
  api.post(
    '/gateways/:id/readings',
    { ...ofHub, bodyLimit: MAX_LINE_PROTOCOL_BYTES },
    async ({ params: { id }, query: { topic, event, precision }, body }, reply) => {
      const { outcome, namesDevice } = await ingest.store(id, bytesOf(body), async () => {
        const format = await formatOf(db, 'gateway', id);
        if (format === 'wireloom') throw new Problem(400, `${id} is no hub; add a gateway with a "format" for this`);
        return { ...asFirmware('gateway', id, format, topic ?? event), precision };
      });
      const [reason] = outcome.reasons;
      // A network server gives up on a webhook that fails, so one device's fault is no failure.
      if (reason && !namesDevice) throw new Problem(400, reason, outcome);
      return reply.code(201).send(outcome);
    },
  );
}
