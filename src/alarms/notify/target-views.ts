// Targets as users see them.
import { z } from 'zod';
import { notFound } from '../../api/problem.ts';
import type { Models } from '../../platform/database.ts';
import type { Prisma } from '../../platform/generated/client.ts';
import { TARGET_TYPES } from './targets.ts';

export const targetSchema = z.object({
  id: z.string(),
  customer: z.string().nullable(),
  type: z.enum(TARGET_TYPES),
  url: z.string().describe('With *** for what is secret in it'),
  from: z.string().optional(),
  to: z.array(z.string()).optional(),
  tz: z.string().optional(),
  pending: z.int().describe('Notifications that wait for it'),
  error: z.string().nullable().describe('What holds them up'),
  createdAt: z.date(),
});
export type TargetView = z.output<typeof targetSchema>;

export async function findTargets(
  models: Models,
  where: Prisma.AlarmTargetWhereInput,
  take: number,
): Promise<TargetView[]> {
  const targets = await models.alarmTarget.findMany({ where, orderBy: { id: 'asc' }, take });
  const queues = await models.alarmNotification.groupBy({
    by: 'targetId',
    where: { targetId: { in: targets.map((target) => target.id) }, status: 'pending' },
    _count: true,
    _min: { n: true },
  });
  const heads = await models.alarmNotification.findMany({
    where: { OR: queues.map(({ targetId, _min }) => ({ status: 'pending', targetId, n: _min.n ?? 0 })) },
    select: { targetId: true, error: true },
  });
  return targets.map((target) => {
    const isOwn = ({ targetId }: { targetId: string }): boolean => targetId === target.id;
    const pending = queues.find(isOwn)?._count ?? 0;
    const error = target.disabled ?? heads.find(isOwn)?.error ?? null;
    const { type, url, from, to, tz } = target.settings as Pick<TargetView, 'type' | 'url' | 'from' | 'to' | 'tz'>;
    return {
      id: target.id,
      customer: target.customerId,
      type,
      url,
      from,
      to,
      tz,
      pending,
      error,
      createdAt: target.createdAt,
    };
  });
}

export async function getTarget(models: Models, id: string): Promise<TargetView> {
  return (await findTargets(models, { id }, 1))[0] ?? Promise.reject(notFound('target', id));
}
