import { z } from 'zod';
import { wholeGatewayParams } from '../../access/customers/owned.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, flag, route } from '../../api/route.ts';
import { latestText } from '../../contract/latest-text.ts';
import { nameSchema } from '../../contract/names.ts';
import { versionNumber } from '../../contract/remote-config.ts';
import type { Database } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import { mustExist } from '../devices.ts';
import { type Checker, profileSchema } from './checker.ts';
import {
  type ConfigStatus,
  configStatusSchema,
  findConfigStatus,
  VERSION_FIELDS,
  versionViewSchema,
} from './config-status.ts';
import { checkDraft, type Draft, findVersion, mustAllow, saveVersion } from './versions.ts';

const TAG = 'Remote configuration';

export const savedSchema = configStatusSchema.extend({ warnings: z.array(z.string()) });
const versionParams = wholeGatewayParams.extend({ version: z.coerce.number().pipe(versionNumber) });
// A misspelt dry run would be a real one.
const dryRunQuery = z.object({ dryRun: flag.optional().describe('Only check it') });

const newDeviceSchema = z
  .looseObject({
    name: nameSchema,
    profile: z.string(),
    serial: z.looseObject({ path: z.string() }).optional(),
    tcp: z.strictObject({ host: z.string(), port: z.int() }).optional(),
  })
  .refine(({ serial, tcp }) => !serial !== !tcp, 'needs either serial or tcp')
  .describe("Any further key is the device's, such as `address`");

const withoutTexts = ({ desired, applied, ...rest }: ConfigStatus): ConfigStatus => ({
  ...rest,
  desired: desired && { ...desired, yaml: null },
  applied: applied && { ...applied, yaml: null },
});

export function remoteConfigRoutes(api: Api, db: Database, vault: Vault, checker: Checker): void {
  const submit = async (gateway: string, draft: Draft, dryRun = false): Promise<z.output<typeof savedSchema>> => {
    const cipher = await vault.open(db);
    const { yaml, warnings } = await checkDraft(db, cipher, checker, gateway, draft);
    if (!dryRun) await saveVersion(db, cipher, gateway, { ...draft, yaml });
    return { ...(await findConfigStatus(db, cipher, gateway)), warnings };
  };

  api.get(
    '/profiles',
    route(
      'read',
      TAG,
      'The profiles that a version can name',
      { response: { 200: pageSchema(profileSchema) } },
      { everyCustomer: true },
    ),
    async () => ({ items: await checker.profiles(), next: null }),
  );

  api.get(
    '/gateways/:id/config',
    route('read', TAG, 'The desired and the applied version, and the ports and profiles of a gateway', {
      params: wholeGatewayParams,
      response: { 200: configStatusSchema },
    }),
    async ({ params: { id }, caller }) => {
      const status = await findConfigStatus(db, await vault.open(db), id);
      return caller.role === 'admin' ? status : withoutTexts(status);
    },
  );

  api.put(
    '/gateways/:id/config',
    route('admin', TAG, "Save a new version, whose links replace those of the gateway's edge.yaml", {
      params: wholeGatewayParams,
      querystring: dryRunQuery,
      body: z.strictObject({
        yaml: z.string(),
        base: z.int().min(0).optional().describe('Refuse it if the desired version is not this one; 0 for none'),
      }),
      response: { 200: savedSchema },
    }),
    ({ params: { id }, query, body, caller }) => submit(id, { ...body, actor: caller }, query.dryRun),
  );

  api.post(
    '/gateways/:id/config/devices',
    route('admin', TAG, 'Save a new version that has one more device', {
      params: wholeGatewayParams,
      querystring: dryRunQuery,
      body: newDeviceSchema,
      response: { 200: savedSchema },
    }),
    async ({ params: { id }, query, body: { serial, tcp, ...device }, caller }) => {
      const status = await mustAllow(db, await vault.open(db), id);
      const yaml = latestText(status);
      if (yaml === undefined)
        throw new Problem(409, `${id} has not yet told which links it runs, and a first version would end them`);
      const base = status.desired?.version ?? 0;
      return submit(id, { yaml, base, add: { serial, tcp, device }, actor: caller }, query.dryRun);
    },
  );

  api.get(
    '/gateways/:id/config/versions',
    route('read', TAG, 'List the versions, newest first', {
      params: wholeGatewayParams,
      querystring: pageQuery,
      response: { 200: pageSchema(versionViewSchema) },
    }),
    async ({ params: { id }, query: { cursor, limit } }) => {
      await mustExist(db, 'gateway', id);
      const found = await db.prisma.configVersion.findMany({
        where: { gatewayId: id, version: { lt: readCursor(versionNumber, cursor) } },
        select: VERSION_FIELDS,
        orderBy: { version: 'desc' },
        take: limit + 1,
      });
      return page(upTo(limit, found), ({ version }) => version);
    },
  );

  api.get(
    '/gateways/:id/config/versions/:version',
    route('admin', TAG, 'A version with its text', {
      params: versionParams,
      response: { 200: versionViewSchema.extend({ yaml: z.string() }) },
    }),
    async ({ params: { id, version } }) => findVersion(db, await vault.open(db), id, version),
  );

  api.post(
    '/gateways/:id/config/versions/:version/restore',
    route('admin', TAG, 'Put an earlier version back, as a new one', {
      params: versionParams,
      querystring: dryRunQuery,
      response: { 200: savedSchema },
    }),
    async ({ params: { id, version }, query, caller }) => {
      const { yaml } = await findVersion(db, await vault.open(db), id, version);
      return submit(id, { yaml, actor: caller, restores: version }, query.dryRun);
    },
  );
}
