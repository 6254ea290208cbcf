// my-driver.mjs
/** @type {import('wireloom').Driver<number>} */
export default {
  baudRate: 9600,
  framing: () => ({
    maxLength: 3,
    scan(bytes, start) {
      if (bytes[start] !== 0x23) return { length: 1, reason: 'noise' };
      if (start + 3 > bytes.length) return undefined; // more is needed
      const payload = bytes.subarray(start + 1, start + 3);
      return { length: 3, payload, message: payload[0] * 256 + payload[1] };
    },
  }),
  attach(link) {
    const [device] = link.devices;
    const ask = () => device.exchange({ send: Uint8Array.of(0x3f), answer: (count) => ({ done: count }) });
    device.poll(1000, async () => device.reading('pulses', await ask()));
    device.command('read', { description: 'Read the counter now', run: ask });
    link.onMessage((count) => {
      device.reading('pulses', count);
      return device;
    });
  },
};
