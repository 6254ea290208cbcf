import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { customerKey } from '../../api/ownership.ts';
import { notFound, type Problem } from '../../api/problem.ts';
import { type Api, route } from '../../api/route.ts';
import { formatsOf } from '../../contract/formats.ts';
import { nameSchema } from '../../contract/names.ts';
import type { PeerKind } from '../../contract/topics.ts';
import { type Seen, seenBy } from '../addresses.ts';
import { deviceParams, wholeGatewayParams } from '../customers/owned.ts';
import type { Instructions } from './instructions.ts';
import { type Credentials, HANDOVERS, type Logins, nameTaken } from './logins.ts';

export const credentialsSchema = z.object({
  id: z.string(),
  username: z.string(),
  password: z.string().describe('Shown this once'),
  broker: z.string().describe('Where to log in'),
  format: z.string(),
  topicPrefix: z.string().describe('To be entered in the firmware, whose own topics follow it'),
  settings: z.string().describe('What to enter in the firmware, in its own words; for an agent, an edge.yaml'),
  authority: z
    .string()
    .nullable()
    .describe("The backend's own certificate authority in PEM, if these settings need it"),
  warnings: z.array(z.string()),
});
export const renewedSchema = credentialsSchema.extend({
  handover: z
    .enum(HANDOVERS)
    .describe('While it is `pending`, the old one works. With `none`, the new one has to be entered by hand'),
});

export type Instruct = (kind: PeerKind, login: Credentials, seen?: Seen) => Promise<Instructions>;

export function loginRoutes(api: Api, logins: Logins, instruct: Instruct): void {
  for (const [kind, tag, what, params] of [
    ['gateway', 'Gateways', 'a gateway, or with a format a hub', wholeGatewayParams],
    ['device', 'Devices', 'a device that speaks MQTT or HTTP itself', deviceParams],
  ] as const) {
    const shown = async (made: Credentials, request: FastifyRequest): Promise<z.output<typeof credentialsSchema>> => {
      const { remoteConfig: _, ...login } = made;
      return { ...login, ...(await instruct(kind, made, seenBy(request))) };
    };
    const unregistered = (id: string): Problem => notFound(`${kind} with a login named`, id);
    api.post(
      `/${kind}s`,
      route('admin', tag, `Add ${what}`, {
        body: z.strictObject({
          id: nameSchema,
          format: z.enum(formatsOf(kind)).default('wireloom'),
          customer: customerKey,
          ...(kind === 'gateway' && {
            remoteConfig: z.boolean().optional().describe('Print an edge.yaml whose links come from the backend'),
          }),
        }),
        response: { 201: credentialsSchema },
      }),
      async (request, reply) => {
        const { id, format, customer, remoteConfig } = request.body;
        const made = await logins.register(request.caller, kind, id, {
          format,
          customer,
          remoteConfig: remoteConfig === true,
        });
        if (!made) throw nameTaken(id);
        return reply.code(201).send(await shown(made, request));
      },
    );
    api.post(
      `/${kind}s/:id/password`,
      route('admin', tag, 'Replace the password; a connected agent gets the new one first', {
        params,
        response: { 200: renewedSchema },
      }),
      async (request) => {
        const { id } = request.params;
        const made = await logins.renew(request.caller, kind, id);
        if (!made) throw unregistered(id);
        return { ...(await shown(made, request)), handover: made.handover };
      },
    );
    api.delete(
      `/${kind}s/:id/password`,
      route('admin', tag, 'Revoke the password, and cut the connection', { params }),
      async ({ params: { id }, caller }, reply) =>
        (await logins.revoke(caller, kind, id)) ? reply.code(204).send() : Promise.reject(unregistered(id)),
    );
  }
}
