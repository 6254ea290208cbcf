import { Secret, TOTP } from 'otpauth';

export interface NewTotp {
  secret: string;
  uri: string;
}

export function newTotp(email: string): NewTotp {
  const totp = new TOTP({ issuer: 'Wireloom', label: email, secret: new Secret({ size: 20 }) });
  return { secret: totp.secret.base32, uri: totp.toString() };
}

/** The period of a right code, which may be one off. A code works once, so its period must be later than `lastStep`. */
export function stepOf(code: string, secret: string, lastStep: number | null, timestamp: number): number | undefined {
  const [totp, token] = [new TOTP({ secret }), code.replace(/\s/g, '')];
  const delta = /^\d{6}$/.test(token) ? totp.validate({ token, timestamp, window: 1 }) : null;
  const step = delta === null ? 0 : totp.counter({ timestamp }) + delta;
  return step > (lastStep ?? 0) ? step : undefined;
}
