import { type Firmware, FormatError, routine } from './firmware.ts';
import { NestedReader } from './nested.ts';
import { jsonObject, recordOf, textOf, trustedTime } from './payload.ts';

const NEEDS_PUBLIC_AUTHORITY = `# A hosted Things Stack does not trust the backend's own authority. Give the backend a public certificate,
# in WIRELOOM_TLS_CERT and WIRELOOM_TLS_KEY, or put a proxy with one in front of it.
`;

export const thingsStack: Firmware = {
  silenceLimit: 25 * 3600,

  /** The Things Stack leaves out each field that is 0 or empty. */
  read({ text, now }) {
    const body = jsonObject(text, 'a message of The Things Stack');
    const device = textOf(recordOf(body.end_device_ids).device_id);
    if (!device) throw new FormatError('a message of The Things Stack has "end_device_ids" with a "device_id"');
    if (!body.uplink_message) return routine('no uplink message, but a join, a downlink or the like');
    const uplink = recordOf(body.uplink_message);
    if (!uplink.decoded_payload) {
      if (!uplink.frm_payload) return routine('an uplink without a payload');
      const reason = 'the uplink has no "decoded_payload"; give the device a payload formatter that works';
      return [{ type: 'refusal', device, reason }];
    }
    const receivedAt = textOf(body.received_at ?? uplink.received_at);
    return new NestedReader(device).read(recordOf(uplink.decoded_payload), '', {
      time: trustedTime(receivedAt, now),
      // The counter alone begins anew with each join.
      id: receivedAt && `${textOf(uplink.received_at) ?? receivedAt} ${Number(uplink.f_cnt ?? 0)}`,
    });
  },

  settings: ({
    id,
    password,
    readingsUrl,
    httpTrust,
  }) => `# In the application: Webhooks > Add webhook > Custom webhook.
Webhook ID: wireloom
Webhook format: JSON
Base URL: ${readingsUrl}
Additional headers: Authorization = Bearer ${password}
Enabled event types: Uplink message, with an empty path
# Its devices appear as ${id}.<End device ID>, and need an uplink payload formatter.
${httpTrust ? NEEDS_PUBLIC_AUTHORITY : ''}`,
};
