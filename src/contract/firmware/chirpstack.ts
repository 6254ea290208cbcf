import { type Firmware, FormatError, GET_AUTHORITY, routine, type Value } from './firmware.ts';
import { NestedReader } from './nested.ts';
import { jsonObject, listOf, recordOf, textOf, trustedTime } from './payload.ts';

/** A field that is 0 may be left out. */
function statusValues(status: Record<string, unknown>): Value[] {
  const hasLevel = !status.batteryLevelUnavailable && !status.externalPowerSource;
  const margin: Value = ['status.margin', status.margin ?? 0, 'dB'];
  return hasLevel ? [margin, ['status.batteryLevel', status.batteryLevel ?? 0, '%']] : [margin];
}

/** An uplink may take so long from a radio gateway to the server. */
const ON_ITS_WAY_MS = 60_000;

/** `time` may be a radio gateway's, whose clock is often wrong. `nsTime` is the server's own. */
function timeOf(event: Record<string, unknown>, now: number): number | undefined {
  const [atGateway, atServer] = [event.time, recordOf(listOf(event.rxInfo)[0]).nsTime].map((time) =>
    trustedTime(time, now),
  );
  if (atGateway === undefined || atServer === undefined) return atGateway ?? atServer;
  return Math.abs(atServer - atGateway) > ON_ITS_WAY_MS ? atServer : atGateway;
}

export const chirpstack: Firmware = {
  silenceLimit: 25 * 3600,

  /** The topic ends with the kind of event; over HTTP that is the parameter `event`. */
  read({ topic, text, now }) {
    const body = jsonObject(text, 'with the payload encoding JSON, an event of ChirpStack');
    const { deviceName, devEui } = recordOf(body.deviceInfo);
    const device = textOf(deviceName) ?? textOf(devEui);
    if (!device) throw new FormatError('an event of ChirpStack 4 has "deviceInfo" with a "deviceName"');
    const event = topic.split('/').at(-1) || 'up';
    const id = textOf(body.deduplicationId);
    const sample = { time: timeOf(body, now), id: id && `${event} ${id}` };
    if (event === 'status') return [{ type: 'sample', device, values: statusValues(body), ...sample }];
    if (event === 'log' && body.code === 'UPLINK_CODEC')
      return [{ type: 'refusal', device, reason: `the device's codec failed: ${textOf(body.description)}` }];
    if (event !== 'up') return routine('no uplink, but a join, an acknowledgement or the like');
    if (body.object) return new NestedReader(device).read(recordOf(body.object), '', sample);
    if (!body.data) return routine('an uplink without a payload');
    return [
      { type: 'refusal', device, reason: 'the uplink has no "object"; give its device profile a codec that works' },
    ];
  },

  settings: ({ id, password, readingsUrl, httpTrust }) => `# In the application: Integrations > HTTP.
Payload encoding: JSON
Event endpoint URL(s): ${readingsUrl}
Headers: Authorization = Bearer ${password}
# Its devices appear as ${id}.<Name>, and need a codec in their device profile.
${httpTrust ? `${GET_AUTHORITY}# Add it to the trusted certificates of the system that ChirpStack runs on.\n` : ''}`,
};
