import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { defer } from './cleanup.ts';

/** An HTTP server that keeps what is posted to it. Replace `answer` to make it do otherwise than say 200. */
export async function startReceiver() {
  const receiver = { url: '', requests: [], connections: 0, answer: (response, _request) => response.end() };
  const server = createServer(async (request, response) => {
    const raw = await text(request).catch(() => undefined);
    if (raw === undefined) return;
    const heard = { path: request.url, headers: request.headers, raw, body: JSON.parse(raw), at: performance.now() };
    receiver.requests.push(heard);
    receiver.answer(response, heard);
  });
  server.on('connection', () => receiver.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  receiver.url = `http://127.0.0.1:${server.address().port}`;
  return receiver;
}

export const answering = (status, headers?) => (response) => response.writeHead(status, headers).end();
