import { addFirmware } from './firmware.ts';

/** A simulated Tasmota with one relay, a dimmer and a thermostat, which answers as the firmware's source does. `got` has what it was sent. */
export async function tasmotaPlug(backend, { tags, ...options } = {}) {
  const login = await addFirmware(backend, 'tasmota');
  if (tags) await backend.api.patch(login.path, { tags });
  const plug = { ...login, power: 'OFF', got: [] as string[], gotAt: [] as number[], answers: true };
  const { client } = await login.connect({
    will: { topic: 'tele/LWT', payload: 'Offline' },
    resubscribe: false,
    ...options,
  });
  const say = (topic, body) =>
    client.publish(`${login.topicPrefix}/${topic}`, typeof body === 'string' ? body : JSON.stringify(body), () => {});
  client.on('message', (topic, payload) => {
    const [command, text] = [topic.split('/').at(-1), payload.toString()];
    plug.got.push(`${command} ${text}`);
    plug.gotAt.push(Date.now());
    if (command === 'POWER') plug.power = text;
    if (!plug.answers) return;
    if (command === 'POWER')
      for (const [name, body] of [
        ['RESULT', { POWER: text }],
        ['POWER', text],
      ])
        say(`stat/${name}`, body);
    else if (command === 'Dimmer') say('stat/RESULT', { POWER: plug.power, Dimmer: Number(text) });
    else if (command === 'TempTargetSet1') say('stat/RESULT', { [command]: Number(text) });
    else if (/^Var\d+$/.test(command)) say('stat/RESULT', { [command]: text });
    else say('stat/RESULT', { Command: /^POWER\d/.test(command) ? 'Error' : 'Unknown' });
  });
  const comeUp = () => {
    say('tele/LWT', 'Online');
    return client.subscribeAsync(`${login.topicPrefix}/cmnd/#`);
  };
  await comeUp();
  client.on('connect', () => comeUp().catch(() => {}));
  say('stat/POWER', plug.power);
  await backend.api.until(login.path, ({ online, latest }) => online && latest.POWER);
  return Object.assign(plug, { client, say });
}

export const setPower = (value) => ({ name: 'set', params: { metric: 'POWER', value } });
