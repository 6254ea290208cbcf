import type { IncomingMessage, Server } from 'node:http';
import { connect } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { createWebSocketStream, WebSocketServer } from 'ws';
import { messageOf } from '../../contract/mistake.ts';
import { hostOf } from '../listen.ts';
import { MAX_PACKET_BYTES } from './packet-limit.ts';

export type Accept = (stream: Duplex, request: IncomingMessage) => void;

/** Leads each client's bytes to a broker's plain port, where it logs in as any other does. */
export function relayTo(url: string, warn: (message: string) => void): Accept {
  const broker = { host: hostOf(url), port: Number(new URL(url).port || 1883), noDelay: true };
  return (stream) => {
    const socket = connect(broker);
    const complain = (error: Error): void => warn(`cannot reach WIRELOOM_WEBSOCKET_RELAY: ${messageOf(error)}`);
    socket.once('error', complain).once('connect', () => socket.off('error', complain));
    pipeline(stream, socket, stream, () => {});
  };
}

/** Once anyone listens for upgrades, Node hands over every request that offers one, as Java's client does for HTTP/2. */
function serveAsUsual(
  server: Server,
  { method, url, httpVersion, rawHeaders }: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const lines = [`${method} ${url} HTTP/${httpVersion}`];
  for (let at = 0; at < rawHeaders.length; at += 2)
    if (rawHeaders[at]?.toLowerCase() !== 'upgrade') lines.push(`${rawHeaders[at]}: ${rawHeaders[at + 1]}`);
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), head]));
  server.emit(socket instanceof TLSSocket ? 'secureConnection' : 'connection', socket);
}

/** Takes MQTT over WebSocket at /mqtt, and at / for clients whose address has no path. The result cuts them all. */
export function serveWebSockets(server: Server, accept: Accept): () => void {
  const sockets = new WebSocketServer({
    noServer: true,
    maxPayload: MAX_PACKET_BYTES,
    handleProtocols: (offered) => [...offered].find((name) => name.startsWith('mqtt')) ?? false,
  });
  server.on('upgrade', (request, socket, head) => {
    const isForBroker =
      /^websocket$/i.test(request.headers.upgrade ?? '') && /^\/(mqtt\/?)?(\?|$)/.test(request.url ?? '');
    if (!isForBroker) return serveAsUsual(server, request, socket, head);
    sockets.handleUpgrade(request, socket, head, (webSocket) => accept(createWebSocketStream(webSocket), request));
  });
  return () => {
    sockets.close();
    for (const webSocket of sockets.clients) webSocket.terminate();
  };
}
