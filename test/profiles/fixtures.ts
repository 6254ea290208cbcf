import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { Profiles } from '../../edge/config/profiles.ts';
import { profileLink } from '../../edge/config/read-link.ts';
import { fromHex, fromText } from '../../src/protocols/bytes.ts';
import { RawDevice } from '../support/raw-device.ts';

const known = new Profiles('.', {});

const bytesOf = (given = '') => {
  const text = [given].flat().join('');
  return Buffer.from(text.startsWith('hex ') ? fromHex(text.slice(4)) : fromText(text));
};

/** The steps of a profile's fixture; CONTRIBUTING.md has the format. */
export function talkOf(name: string) {
  const { talk } = parse(readFileSync(`${import.meta.dirname}/fixtures/${name}.yaml`, 'utf8'));
  return talk.map((step) => ({ readings: {}, errors: [], ...step, ask: bytesOf(step.ask), say: bytesOf(step.say) }));
}

export const linkOf = (name: string, device = {}) => profileLink(name, known, { serial: { path: '-' } }, device);

/** What a tap on the line would hear of a step. Only a Modbus reply needs its request. */
export const overheard = ({ driverName }, { ask, say }) => (driverName === 'modbus' ? Buffer.concat([ask, say]) : say);

/** A device that answers the requests of a fixture, and nothing else. */
export function playing(talk) {
  const device = new RawDevice();
  const longestFirst = talk.filter(({ ask }) => ask.length > 0).toSorted((a, b) => b.ask.length - a.ask.length);
  let answered = 0;
  device.onHear = () => {
    const fresh = device.heard.subarray(answered);
    const step = longestFirst.find(({ ask }) => fresh.subarray(-ask.length).equals(ask));
    if (!step) return;
    answered = device.heard.length;
    device.say(step.say);
  };
  return device;
}

/** All that a device says unasked. */
export const unasked = (talk) => Buffer.concat(talk.filter(({ ask }) => ask.length === 0).map(({ say }) => say));
