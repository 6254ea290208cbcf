/** What a login may speak besides Wireloom's own messages. A gateway with one of these is a hub. */
export const FIRMWARE_FORMATS = {
  device: ['json', 'tasmota', 'shelly', 'esphome', 'senml'],
  gateway: ['zigbee2mqtt', 'rtl_433', 'things-stack', 'chirpstack', 'influx'],
} as const;

export type FirmwareFormat = (typeof FIRMWARE_FORMATS)[keyof typeof FIRMWARE_FORMATS][number];
export type Format = 'wireloom' | FirmwareFormat;

export const formatsOf = (kind: keyof typeof FIRMWARE_FORMATS): Format[] => ['wireloom', ...FIRMWARE_FORMATS[kind]];

export const isHubFormat = (format: string): boolean =>
  (FIRMWARE_FORMATS.gateway as readonly string[]).includes(format);
