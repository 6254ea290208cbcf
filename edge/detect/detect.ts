import { type Profile, Profiles, shippedNames } from '../config/profiles.ts';
import {
  byDemands,
  type Detection,
  type Detections,
  isModbus,
  type Line,
  nameOf,
  type Progress,
} from './detections.ts';
import { listen } from './listen.ts';
import { answers, type Scan, scanModbus } from './probe.ts';

export interface Search {
  path: string;
  probe: boolean;
  baudRate?: number;
  /** At each setting, instead of the usual times. */
  listenMs?: number;
  progress: Progress;
}

const RATES = [9600, 115_200, 19_200, 4800, 38_400, 2400, 57_600];
const EVEN_RATES = [9600, 19_200, 2400];
/** Long enough for two frames of a device that sends one each second. */
const GLANCE_MS = 2400;
/** DSMR 2 to 4 send every 10 s. */
const PATIENT = { rates: [115_200, 9600], ms: 11_500 };

const LIKELY: Scan = { addresses: [1, 2, 3, 126, 247], tables: ['holding', 'input'], patienceMs: 120 };
const ALL: Scan = { addresses: Array.from({ length: 247 }, (_, i) => i + 1), tables: ['holding'], patienceMs: 60 };
/** Where no likely address answers, all are tried only at these: the commonest setting, and the standard's. */
const MODBUS_DEFAULTS: Line[] = [{ baudRate: 9600 }, { baudRate: 19_200, parity: 'even' }];

/** Finds out what speaks on a serial port. */
export class Detector {
  /** The most bytes that came at any one setting. */
  heard = 0;
  readonly #search: Search;
  readonly #known = new Profiles(process.cwd(), {});
  readonly #lines: Line[];
  #profiles: Profile[] = [];

  constructor(search: Search) {
    const { baudRate } = search;
    this.#search = search;
    this.#lines = [
      ...(baudRate ? [baudRate] : RATES).map((rate) => ({ baudRate: rate })),
      ...(baudRate ? [baudRate] : EVEN_RATES).map((rate): Line => ({ baudRate: rate, parity: 'even' })),
    ];
  }

  async run(): Promise<Detections | undefined> {
    const { probe, baudRate, listenMs } = this.#search;
    this.#profiles = await Promise.all(shippedNames().map((name) => this.#known.get(name)));
    const patientLines = (baudRate ? [baudRate] : PATIENT.rates).map((rate) => ({ baudRate: rate }));
    const heard =
      (await this.#listen(listenMs === 0 ? [] : this.#lines, listenMs ?? GLANCE_MS)) ??
      (await this.#listen(listenMs === undefined ? patientLines : [], PATIENT.ms));
    if (heard || !probe) return heard;
    return (
      (await this.#scan(this.#lines, LIKELY)) ??
      (await this.#ask()) ??
      (await this.#scan(baudRate ? this.#lines : MODBUS_DEFAULTS, ALL))
    );
  }

  async #listen(lines: Line[], ms: number): Promise<Detections | undefined> {
    const { path, progress } = this.#search;
    for (const line of lines) {
      progress(`Listening at ${nameOf(line)} for ${ms / 1000} s`);
      const { heard, found } = await listen(path, line, ms, this.#profiles, this.#known);
      if (found) return found;
      if (heard > 0) progress(`  ${heard} bytes came, which fit no profile`);
      this.heard = Math.max(this.heard, heard);
    }
    return undefined;
  }

  async #ask(): Promise<Detections | undefined> {
    const { path, progress } = this.#search;
    for (const profile of this.#profiles.filter((each) => !isModbus(each) && each.device.poll)) {
      const own = profile.link.serial as Line;
      const line = { ...own, baudRate: this.#search.baudRate ?? own.baudRate };
      progress(`Asking as ${profile.name} at ${nameOf(line)}`);
      if (await answers(path, line, profile, this.#known))
        return {
          line,
          devices: [{ profiles: [profile], evidence: `${profile.description}: it answered with readings` }],
        };
    }
    return undefined;
  }

  async #scan(lines: Line[], scan: Scan): Promise<Detections | undefined> {
    const { path, progress } = this.#search;
    for (const line of lines) {
      const first = await scanModbus(path, line, scan, progress);
      if (first.length === 0) continue;
      progress(`  ${first.join(', ')} answered`);
      const rest = scan === ALL ? [] : await scanModbus(path, line, ALL, progress);
      const devices: Detection[] = [];
      for (const address of [...new Set([...first, ...rest])].sort((a, b) => a - b))
        devices.push(await this.#identify(line, address));
      return { line, devices };
    }
    return undefined;
  }

  async #identify(line: Line, address: number): Promise<Detection> {
    const { path, progress } = this.#search;
    progress(`Trying the Modbus profiles on address ${address}`);
    const profiles: Profile[] = [];
    for (const profile of this.#profiles.filter(isModbus).sort(byDemands))
      if (await answers(path, line, profile, this.#known, address)) profiles.push(profile);
    const [best] = profiles;
    return {
      address,
      profiles,
      evidence: best ? `${best.description}: its values look right` : 'It answers Modbus reads.',
    };
  }
}
