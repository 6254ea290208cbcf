import type { IncomingMessage, Server } from 'node:http';
import { connect } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { parser } from 'mqtt-packet';
import { createWebSocketStream, WebSocketServer } from 'ws';
import { messageOf } from '../../base/errors.ts';
import { hostOf } from '../listen.ts';
import type { Origin } from './broker.ts';
import { MAX_PACKET_BYTES } from './packet-limit.ts';

export type Accept = (stream: Duplex, origin: Origin) => void;

/** Reads along until the broker answers, and tells the name if that lets it in. */
function onLogin(client: Duplex, broker: Duplex, tell: (name: string) => void): void {
  let name: string | undefined;
  const packets = parser().on('error', () => {});
  const read = (bytes: Buffer): void => void packets.parse(bytes);
  client.on('data', read);
  packets.once('packet', (packet) => {
    client.off('data', read);
    name = packet.cmd === 'connect' ? packet.username : undefined;
  });
  // In each version of MQTT, the fourth byte of a short CONNACK is its return code.
  broker.once('data', (answer) => name && answer[3] === 0 && tell(name));
}

/** Leads each client's bytes to a broker's plain port, where it logs in as any other does. */
export function relayTo(
  url: string,
  onConnection: (login: string, origin: Origin) => void,
  warn: (message: string) => void,
): Accept {
  const broker = { host: hostOf(url), port: Number(new URL(url).port || 1883), noDelay: true };
  return (stream, origin) => {
    const socket = connect(broker);
    const complain = (error: Error): void => warn(`cannot reach WIRELOOM_WEBSOCKET_RELAY: ${messageOf(error)}`);
    socket.once('error', complain).once('connect', () => socket.off('error', complain));
    pipeline(stream, socket, stream, () => {});
    onLogin(stream, socket, (name) => onConnection(name, origin));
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
    const origin = { address: request.socket.remoteAddress ?? '', tls: socket instanceof TLSSocket };
    sockets.handleUpgrade(request, socket, head, (webSocket) => accept(createWebSocketStream(webSocket), origin));
  });
  return () => {
    sockets.close();
    for (const webSocket of sockets.clients) webSocket.terminate();
  };
}
