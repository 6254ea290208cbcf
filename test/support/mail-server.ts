import { Child, freePort } from './processes.ts';
import { until } from './wait.ts';

const SERVER = new URL('../services/smtp-server.py', import.meta.url).pathname;

/** aiosmtpd. `mails` gives those that it has taken, once that is so many. */
export async function startMailServer(mode, pem?) {
  const port = await freePort();
  const server = new Child(['/usr/bin/python3', SERVER, `${port}`, mode, ...(pem ? [pem.cert, pem.key] : [])]);
  await server.says(/listening/);
  return {
    url: (login = '') => `${mode === 'tls' ? 'smtps' : 'smtp'}://${login}localhost:${port}`,
    async mails(count) {
      await until(() => server.stdout.split('\n').length > count);
      return server.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    },
  };
}
