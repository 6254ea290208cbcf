import { z } from 'zod';

export const NAME = /^[A-Za-z0-9_-]{1,64}$/;
export const NAME_RULE = 'must be 1 to 64 letters, digits, "_" or "-"';
export const nameSchema = z.string().regex(NAME, NAME_RULE);

export const METRIC_RULE = 'a metric name must be 1 to 128 characters, none of them a control character';

export function isMetricName(name: unknown): name is string {
  return typeof name === 'string' && /^[^\p{Cc}\p{Cs}]{1,128}$/u.test(name);
}

export function deviceId(gateway: string, name: string): string {
  return `${gateway}.${name}`;
}

/** The name by which its gateway knows a device. */
export function deviceName(id: string): string {
  return id.slice(id.indexOf('.') + 1);
}

export function gatewayOf(device: string): string | null {
  const dot = device.indexOf('.');
  return dot < 0 ? null : device.slice(0, dot);
}
