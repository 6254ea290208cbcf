// Targets as users write and see them.
import { z } from 'zod';
import { notFound, Problem } from '../../api/problem.ts';
import { changed } from '../../api/route.ts';
import type { Database, Models } from '../../platform/database.ts';
import type { Cipher, Vault } from '../../platform/vault.ts';
import { withRulesLock } from '../rules/rules.ts';
import {
  decryptTarget,
  encryptTarget,
  MAX_TARGETS,
  newSecret,
  type Settings,
  settingsSchema,
  shownUrl,
  TARGET_TYPES,
  type Target,
} from './targets.ts';

export const targetSchema = z.object({
  id: z.string(),
  type: z.enum(TARGET_TYPES),
  url: z.string().describe('With *** for what is secret in it'),
  from: z.string().optional(),
  to: z.array(z.string()).optional(),
  pending: z.int().describe('Notifications that wait for it'),
  error: z.string().nullable().describe('What holds them up'),
  createdAt: z.date(),
});
type TargetView = z.output<typeof targetSchema>;

export async function findTargets(models: Models, id: string | { gt?: string }, take: number): Promise<TargetView[]> {
  const targets = await models.alarmTarget.findMany({ where: { id }, orderBy: { id: 'asc' }, take });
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
    const { type, url, from, to } = target.settings as Pick<TargetView, 'type' | 'url' | 'from' | 'to'>;
    return { id: target.id, type, url, from, to, pending, error, createdAt: target.createdAt };
  });
}

export async function getTarget(models: Models, id: string): Promise<TargetView> {
  return (await findTargets(models, id, 1))[0] ?? Promise.reject(notFound('target', id));
}

/** With its secrets. */
export async function openTarget({ alarmTarget }: Models, id: string, cipher: Cipher): Promise<Target> {
  const stored = await alarmTarget.findUnique({ where: { id } });
  if (!stored) throw notFound('target', id);
  return decryptTarget({ ...stored, settings: stored.settings as Settings }, cipher);
}

export function addTarget(db: Database, vault: Vault, target: Target): Promise<void> {
  const { id } = target;
  return withRulesLock(db, async ({ alarmTarget }, sql) => {
    if (await alarmTarget.count({ where: { id } })) throw new Problem(409, `a target is already named ${id}`);
    if ((await alarmTarget.count()) >= MAX_TARGETS) throw new Problem(409, `there are already ${MAX_TARGETS} targets`);
    await alarmTarget.create({ data: encryptTarget(target, await vault.open(sql)) });
  });
}

/** What waits for it is tried at once. */
export function changeTarget(db: Database, vault: Vault, id: string, change: Record<string, unknown>): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    const cipher = await vault.open(sql);
    const { settings, secret } = await openTarget(models, id, cipher);
    // A client that sends back what it was shown does not mean to replace the secrets with stars.
    const { url, ...rest } = change;
    const given = url === undefined || url === shownUrl(settings) ? rest : change;
    const target = encryptTarget({ id, settings: changed(settingsSchema, settings, given), secret }, cipher);
    await models.alarmTarget.update({
      where: { id },
      data: { ...target, retryAt: null, notBefore: null, disabled: null },
    });
    await models.alarmNotification.updateMany({
      where: { targetId: id, status: 'pending', retryAt: { not: null } },
      data: { retryAt: null },
    });
  });
}

/** Gives the new one. */
export function replaceSecret(db: Database, vault: Vault, id: string): Promise<string> {
  return withRulesLock(db, async (models, sql) => {
    const [cipher, secret] = [await vault.open(sql), newSecret()];
    const target = await openTarget(models, id, cipher);
    if (target.settings.type !== 'webhook') throw new Problem(409, 'only a webhook has a secret');
    await models.alarmTarget.update({ where: { id }, data: encryptTarget({ ...target, secret }, cipher) });
    return secret;
  });
}

export function deleteTarget(db: Database, id: string, now: number): Promise<void> {
  return withRulesLock(db, async ({ alarmTarget, alarmRule, alarmNotification }) => {
    const rules = await alarmRule.findMany({ where: { notify: { has: id } }, orderBy: { id: 'asc' }, take: 20 });
    if (rules.length > 0)
      throw new Problem(
        409,
        `first take it out of the rules that notify it: ${rules.map((rule) => rule.id).join(', ')}`,
      );
    if (!(await alarmTarget.deleteMany({ where: { id } })).count) throw notFound('target', id);
    await alarmNotification.updateMany({
      where: { targetId: id, status: { in: ['pending', 'held'] } },
      data: { status: 'cancelled', finishedAt: new Date(now) },
    });
  });
}
