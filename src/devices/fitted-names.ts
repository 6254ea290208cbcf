import { createHash } from 'node:crypto';
import { LONGEST_GIVEN_METRIC } from '../contract/firmware/firmware.ts';
import { isMetricName, NAME } from '../contract/names.ts';

/** It keeps two names apart that would come out alike. */
const digest = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 10);

/** Ids go into paths and file names, which a hub's names were not made for. */
export function fitDeviceName(name: string): string {
  if (NAME.test(name)) return name;
  const letters = name.slice(0, 200).normalize('NFKD').replace(/\p{M}/gu, '');
  const words = letters.match(/[A-Za-z0-9_]+/g) ?? [];
  return [words.join('-').slice(0, 53), digest(name)].filter(Boolean).join('-');
}

export const fitLabel = (name: string): string =>
  name
    .slice(0, 256)
    .toWellFormed()
    .replace(/\p{Cc}/gu, ' ');

/** Undefined if it can be none. */
export function fitMetric(given: string): string | undefined {
  if (given.length > LONGEST_GIVEN_METRIC) return undefined;
  if (isMetricName(given as unknown)) return given;
  return /^[^\p{Cc}\p{Cs}]+$/u.test(given) ? `${given.slice(0, 117).toWellFormed()}~${digest(given)}` : undefined;
}

export const fitMessageId = (id: string): string => (isMetricName(id as unknown) ? id : digest(id));
