import { isDeepStrictEqual } from 'node:util';
import { isNode, isScalar, isSeq, stringify } from 'yaml';
import { isMapping, type Keys } from '../config/keys.ts';
import type { Path, YamlFile } from '../config/yaml-file.ts';
import { versionFile } from './read-version.ts';

export interface NewDevice {
  serial?: { path: string };
  tcp?: { host: string; port: number };
  /** Its keys, as in a list of devices. */
  device: Keys;
}

const inline = (value: unknown): string =>
  stringify(value, { collectionStyle: 'flow', lineWidth: 0 })
    .trim()
    .replace(/^\[ (.*) \]$/s, '[$1]');

/** Only inserts, so that comments and layout stay as they are. `lines` are the item's as a block. */
function append(file: YamlFile, path: Path, item: Keys, lines: string[]): string {
  const { text } = file;
  const list = file.document.getIn(path, true);
  const block = (indent: string): string =>
    lines.map((line, index) => `\n${indent}${index === 0 ? '-' : ' '} ${line}`).join('');
  const range = isNode(list) ? list.range : undefined;
  const last = isSeq(list) ? list.items.at(-1) : undefined;
  if (!range || !(isSeq(list) || (isScalar(list) && list.value === null)))
    throw file.errorAt(path, 'is not written out as a list, so add the device in the text');
  if (!isSeq(list) || !isNode(last) || !last.range) {
    const [before, after] = [text.slice(0, range[0]).trimEnd(), text.slice(range[1])];
    if (!/(^|\n)links:$/.test(before)) return `${text.slice(0, range[0])} ${inline([item])} ${after}`;
    const [comment = ''] = /^.*/.exec(after) ?? [];
    return `${before}${comment && ` ${comment.trim()}`}${block('  ')}${after.slice(comment.length) || '\n'}`;
  }
  if (list.flow) return `${text.slice(0, last.range[1])}, ${inline(item)}${text.slice(last.range[1])}`;
  const column = range[0] - text.lastIndexOf('\n', range[0]) - 1;
  const lineEnd = `${text}\n`.indexOf('\n', text.slice(0, last.range[1]).trimEnd().length);
  return text.slice(0, lineEnd) + block(' '.repeat(column)) + (text.slice(lineEnd) || '\n');
}

/** The text of a version with one more device: on the link that has its port, or else on a new one. */
export function withDevice(yaml: string, { device, ...way }: NewDevice): string {
  const file = versionFile(yaml);
  const { links } = Object(file.value);
  const entries: Keys[] = Array.isArray(links) ? links.map(Object) : [];
  const index = entries.findIndex(({ serial, tcp }) =>
    way.serial
      ? isMapping(serial) && serial.path === way.serial.path
      : isMapping(tcp) && tcp.host === way.tcp?.host && tcp.port === way.tcp?.port,
  );
  if (index < 0) {
    const link = { ...(way.serial ? { serial: way.serial } : { tcp: way.tcp }), devices: [device] };
    const lines = Object.entries(link).map(([key, value]) => `${key}: ${inline(value)}`);
    return append(file, ['links'], link, lines);
  }
  const line = Object(entries[index]?.serial);
  const [differing] =
    Object.entries(way.serial ?? {}).find(([key, value]) => !isDeepStrictEqual(line[key], value)) ?? [];
  if (differing)
    throw file.errorAt(
      ['links', index, 'serial'],
      `the devices on a port share its ${differing}; change it in the text`,
    );
  return append(file, ['links', index, 'devices'], device, [inline(device)]);
}
