// The fields that say which sensor some values are of.

export type Entry = Record<string, unknown>;
export type Tags = [key: string, value: string][];

const SENSOR_ID = /^(?:sensor|probe|meter|channel)_?id$/i;
/** Outside a list, these may as well be measured, or number the messages. */
const OTHER_ID =
  /^(?:id|uu?id|sn|sensor|probe|meter|channel|chn?|port|serial(?:_?n\w+)?|addr(?:ess)?|mac|rom|obis|(?:dev(?:ice)?|node|slave|measurement)_?(?:id|eui))$/i;
const NAME = /^(?:name|label|location|room|zone|position)$/i;
const QUANTITY = /^(?:n|type|kind|key|metric|variable|quantity|parameter)$/i;
/** Such a key does not say what is measured. */
const BARE_VALUE = /^(?:v|val|value|reading|measurement_?value)$/i;

export const hasBareValue = (entry: Entry): boolean => Object.keys(entry).some((key) => BARE_VALUE.test(key));

const isText = (value: unknown): boolean => typeof value === 'string' && value.length <= 64;

function tagsBy(entry: Entry, tells: (key: string, value: unknown) => boolean): Tags {
  const fields = Object.entries(entry);
  const tags = fields.filter(([key, value]) => (isText(value) || Number.isInteger(value)) && tells(key, value));
  if (tags.length === fields.length) return [];
  return tags.map(([key, value]): Tags[number] => [key, String(value)]).sort(([a], [b]) => (a < b ? -1 : 1));
}

export function tagsOfMessage(entry: Entry): Tags {
  const namesValue = (key: string, value: unknown): boolean =>
    /^measurement_?id$/i.test(key) ||
    (isText(value) && (QUANTITY.test(key) || /^(?:name|label|sensor|probe)$/i.test(key)));
  const isBare = hasBareValue(entry);
  return tagsBy(entry, (key, value) => SENSOR_ID.test(key) || (isBare && namesValue(key, value)));
}

/** An id decides, and a name only where there is none. `isNumbered` says that a whole number as `id` counts records. */
export function tagsOfItem(item: Entry, { isTimed, isNumbered }: { isTimed: boolean; isNumbered: boolean }): Tags {
  const isId = (key: string, value: unknown): boolean =>
    SENSOR_ID.test(key) || (OTHER_ID.test(key) && !(isNumbered && /^id$/i.test(key) && !isText(value)));
  const [hasId, isBare] = [tagsBy(item, isId).length > 0, hasBareValue(item)];
  const isQuantity = (key: string, value: unknown): boolean =>
    QUANTITY.test(key) && (key !== 'n' || isText(value)) && (isBare || !(hasId || isTimed));
  return tagsBy(item, (key, value) => isId(key, value) || isQuantity(key, value) || (!hasId && NAME.test(key)));
}
