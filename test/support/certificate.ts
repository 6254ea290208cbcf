import { join } from 'node:path';
import { scratch } from './cleanup.ts';
import { run } from './processes.ts';

/** The paths of a new certificate for loopback, signed by itself, and of its key. */
export async function certificate(folder = scratch()) {
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const words = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:localhost';
  await run(['openssl', ...words.split(' '), '-keyout', key, '-out', cert]);
  return { cert, key };
}
