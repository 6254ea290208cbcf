import { once } from 'node:events';
import { createServer } from 'node:http';
import { defer } from './cleanup.ts';

/** Gives its address. */
export async function serveHttp(handle) {
  const server = createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}
