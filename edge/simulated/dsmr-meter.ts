import { fromText } from '../../src/protocols/bytes.ts';
import { checksumOf } from '../../src/protocols/checksums.ts';
import { drift, SimulatedDevice } from './simulated-device.ts';

const crc = checksumOf('crc16-arc').of;
const HOUR_MS = 3_600_000;
const GAS_INTERVAL_MS = 300_000;
const INSTALLED_AT = Date.UTC(2026, 0);

const digits = (value: number, width: number, decimals: number): string => value.toFixed(decimals).padStart(width, '0');
/** In winter time all year, as some meters keep it. */
const stamp = (time: number): string => `${new Date(time + HOUR_MS).toISOString().slice(2, 19).replace(/\D/g, '')}W`;
const hoursAt = (time: number): number => Math.max(0, time - INSTALLED_AT) / HOUR_MS;

/** A household's electricity meter with a gas meter behind it. It sends a DSMR 5 telegram each second. */
export class DsmrMeter extends SimulatedDevice {
  constructor() {
    super();
    this.every(1000, () => this.#tell(Date.now()));
  }

  protected hear(): void {}

  #tell(now: number): void {
    const power = 0.6 + 0.35 * drift(43_200_000, now) + 0.1 * drift(45_000, now);
    const gasReadAt = now - (now % GAS_INTERVAL_MS);
    const telegram = [
      '/XXX5\\2SIMULATED',
      '',
      '1-3:0.2.8(50)',
      `0-0:1.0.0(${stamp(now)})`,
      `1-0:1.8.1(${digits(0.6 * hoursAt(now), 10, 3)}*kWh)`,
      `1-0:1.7.0(${digits(power, 6, 3)}*kW)`,
      `1-0:32.7.0(${digits(230 + 2 * drift(70_000, now), 5, 1)}*V)`,
      '0-1:24.1.0(003)',
      `0-1:24.2.1(${stamp(gasReadAt)})(${digits(0.12 * hoursAt(gasReadAt), 9, 3)}*m3)`,
      '!',
    ].join('\r\n');
    this.send(fromText(`${telegram}${crc(fromText(telegram)).toString(16).toUpperCase().padStart(4, '0')}\r\n`));
  }
}
