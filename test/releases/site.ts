import { encodeEurobot } from '../../src/protocols/eurobot/codec.ts';
import { onTcp } from '../support/backend.ts';
import { countingLink, RawDevice } from '../support/raw-device.ts';

/** The devices of the recorded gateway: one that counts, one that obeys, and one that never answers. */
export async function startSite() {
  const [counter, motor, stuck] = [new RawDevice(), new RawDevice(), new RawDevice()];
  const obey = () => motor.say(encodeEurobot(0xbb, new Uint8Array()));
  motor.onHear = obey;
  const bus = async (device, name) => ({
    driver: 'eurobot',
    tcp: await onTcp(device),
    timeout: '5m',
    devices: [{ name, address: 1 }],
  });
  const links = [countingLink({ tcp: await onTcp(counter) }), await bus(motor, 'motor'), await bus(stuck, 'stuck')];
  return { counter, motor, stuck, obey, links };
}
