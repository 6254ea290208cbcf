import { randomBytes, randomUUID } from 'node:crypto';
import type { MqttClient } from 'mqtt';
import { z } from 'zod';
import { UserError } from '../../base/errors.ts';
import { parseMessage } from '../../contract/messages.ts';
import { CHANNELS, type Login, topicPrefix } from '../../contract/topics.ts';
import type { Settings } from '../settings.ts';
import { within } from '../timing.ts';
import { connectClient, whenConnected } from './mqtt-client.ts';

const CONTROL = '$CONTROL/dynamic-security/v1';
const PROBE_MS = 1500;
export const PATIENCE_MS = 10_000;

const answerSchema = z.object({
  responses: z.array(
    z.object({
      command: z.string(),
      error: z.string().optional(),
      correlationData: z.string().optional(),
      data: z.object({ clients: z.array(z.string()).optional() }).optional(),
    }),
  ),
});
type Response = z.output<typeof answerSchema>['responses'][number];

/** A role per client, because Mosquitto 2.0 has no placeholders in these rules. start.sh knows firmware by its role's name. */
function loginCommands({ kind, name, format }: Login, password: string | null): object[] {
  const rolename = format === 'wireloom' ? `wireloom:${name}` : `wireloom:${name}:${format}`;
  // Deleting a client is what cuts its connection.
  const removal = [
    { command: 'deleteClient', username: name },
    { command: 'deleteRole', rolename },
  ];
  if (password === null) return removal;
  const root = `${topicPrefix(kind, name, format)}/`;
  const channels = format === 'wireloom' ? CHANNELS[kind].up : ['#'];
  const acls = [
    ...channels.map((channel) => ({ acltype: 'publishClientSend', topic: root + channel, allow: true })),
    ...['subscribePattern', 'publishClientReceive'].map((acltype) => ({ acltype, topic: `${root}#`, allow: true })),
  ];
  return [
    ...removal,
    { command: 'createRole', rolename, acls },
    { command: 'createClient', username: name, clientid: name, password, roles: [{ rolename }] },
  ];
}

/** Manages logins through Mosquitto's dynamic-security plug-in, on a connection of its own: other brokers may cut it. */
export class DynamicSecurity {
  /** How often it has connected. The broker may be a new one each time. */
  connections = 0;
  readonly #url: string;
  readonly #probeMs: number;
  readonly #waiting = new Map<string, (responses: Response[]) => void>();
  #mode: Settings['mqttLogins'];
  #client: MqttClient | undefined;

  /** The embedded broker, which has no `url`, asks the database and needs no telling. */
  constructor(url: string | undefined, mode: Settings['mqttLogins'], probeMs = PROBE_MS) {
    this.#probeMs = probeMs;
    this.#url = url ?? '';
    this.#mode = url ? mode : 'external';
  }

  /** Whether the broker goes by Wireloom's passwords. */
  async managesLogins(): Promise<boolean> {
    return !this.#url || (await this.#reach()) !== undefined;
  }

  /** Makes the broker accept this password and no other, or none if it is null, and cuts open connections. */
  async setLogin(login: Login, password: string | null): Promise<void> {
    if (this.#mode !== 'external' && login.name === this.#user)
      throw new UserError(`${login.name} is the backend's own user at the broker; choose another name`);
    await this.#command(loginCommands(login, password));
  }

  /** The names of the broker's logins, but for the backend's own; undefined if it does not keep ours. */
  async listLogins(): Promise<string[] | undefined> {
    const names = (await this.#command([{ command: 'listClients' }]))?.[0]?.data?.clients;
    return names?.filter((name) => name !== this.#user);
  }

  async close(): Promise<void> {
    await this.#client?.endAsync(true);
  }

  get #user(): string {
    return decodeURIComponent(new URL(this.#url).username);
  }

  async #command(commands: object[]): Promise<Response[] | undefined> {
    const client = await this.#reach();
    const responses = client && (await this.#ask(client, commands, PATIENCE_MS));
    const refusal = responses?.find(({ error }) => error && !/not found/i.test(error));
    if (refusal) throw new Error(`the broker refused ${refusal.command}: ${refusal.error}`);
    return responses;
  }

  /** Undefined if the broker has no dynamic security. */
  async #reach(): Promise<MqttClient | undefined> {
    if (this.#mode === 'external') return undefined;
    this.#client ??= this.#connect();
    await within(PATIENCE_MS, 'the broker', whenConnected(this.#client));
    if (this.#mode === 'auto') {
      const answered = await this.#ask(this.#client, [{ command: 'getDefaultACLAccess' }], this.#probeMs).then(
        () => true,
        () => false,
      );
      if (this.#mode === 'auto') this.#mode = answered ? 'dynsec' : 'external';
    }
    return this.#mode === 'dynsec' ? this.#client : void (await this.close());
  }

  #connect(): MqttClient {
    const client = connectClient(this.#url, { clientId: `wireloom:logins:${randomBytes(8).toString('hex')}` });
    client.on('error', () => {});
    client.on('connect', () => {
      this.connections++;
      client.subscribe(`${CONTROL}/response`, () => {});
    });
    client.on('message', (_, payload) => {
      const parsed = parseMessage(answerSchema, payload.toString());
      const responses = 'message' in parsed ? parsed.message.responses : [];
      this.#waiting.get(responses[0]?.correlationData ?? '')?.(responses);
    });
    return client;
  }

  async #ask(client: MqttClient, commands: object[], limitMs: number): Promise<Response[]> {
    const correlationData = randomUUID();
    const answer = new Promise<Response[]>((resolve) => this.#waiting.set(correlationData, resolve));
    client.publish(
      CONTROL,
      JSON.stringify({ commands: commands.map((command) => ({ ...command, correlationData })) }),
      () => {},
    );
    try {
      return await within(limitMs, "the broker's dynamic security", answer);
    } finally {
      this.#waiting.delete(correlationData);
    }
  }
}
