import { z } from 'zod';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, repeated, route } from '../api/route.ts';
import { localeKey, sendTable } from '../api/tables.ts';
import { UserError } from '../base/errors.ts';
import { Zone } from '../base/zone.ts';
import { selectionSchema } from '../devices/selection.ts';
import type { Database } from '../platform/database.ts';
import { bucketSchema } from './buckets.ts';
import { readUsageReport, usageSchema, usageTable } from './usage-report.ts';

const querySchema = z.object({
  metric: repeated(z.string()).describe('At least one'),
  ...selectionSchema.shape,
  from: rangeKeys.from.unwrap().describe(rangeKeys.from.description ?? ''),
  to: rangeKeys.to.unwrap().default('now').describe('Exclusive'),
  tz: rangeKeys.tz.describe('The IANA zone of the periods, and of a date or a time without an offset; UTC by default'),
  bucket: bucketSchema.default('1mo'),
  format: z.enum(['json', 'csv', 'xlsx'], 'must be json, csv or xlsx').default('json'),
  locale: localeKey,
});

export function reportRoutes(api: Api, db: Database): void {
  api.get(
    '/reports/usage',
    route('read', 'History', 'What each meter has shown and counted in each period, as JSON, CSV or xlsx', {
      querystring: querySchema,
      response: { 200: usageSchema },
    }),
    async ({ query }, reply) => {
      const { metric, bucket, format } = query;
      if (!metric) throw new UserError('metric: name at least one, such as metric=energy');
      const asked = { ...query, metric, tz: new Zone(query.tz ?? 'UTC').name, ...rangeOf(query, api.clock) };
      const items = await readUsageReport(db, asked);
      if (format === 'json') return { bucket, tz: asked.tz, items, next: null };
      return sendTable(reply, usageTable({ ...asked, format }, items));
    },
  );
}
