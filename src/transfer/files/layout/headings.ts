// What a heading says about its column, in the languages that exports come in.

const setOf = (words: string): Set<string> => new Set(words.split(/\s+/));

const TIME = setOf(`time date datetime timestamp ts t epoch unixtime day moment when datum zeit uhrzeit zeitstempel
  zeitpunkt tijd tijdstip dag heure horodate horodatage jour fecha hora dia data ora giorno cas czas godzina tid dato
  tidspunkt clock aika pvm время дата 时间 日期 日時 時刻 日付`);
/** As in `dd.MM.yyyy` and `YYYYMMDD`. */
const FORMAT = /yyyy|jjjj/;
const TIME_ENDING = /(date|datum|time|stamp|zeit|tijd)$/;
/** What else may stand in the heading of nothing but a time. */
const WITH_TIME = setOf(`utc gmt z local lokal unix iso of and und et stamp s ms us ns sec seconds milliseconds
  yy mm dd hh ss mmm tt`);
const EVENT = setOf('at created changed updated recorded received period interval utc gmt timezone');
const START = setOf('start begin beginn from von van vanaf debut desde inicio inizio od fra');
const END = setOf('end ende stop to until till bis tot eind einde fin fim fine hasta do til');
const NO_CLOCK = setOf(`sunrise sunset dawn dusk sonnenaufgang sonnenuntergang duration dauer duur elapsed uptime
  runtime laufzeit sleep pace length max min high low peak`);
const ELAPSED = setOf('s ms us ns sec seconds milliseconds min minutes h hours');

const DEVICE = setOf(`device sensor station stations meter entity host hostname node logger probe serial ean mac imei
  deveui eui asset machine inverter thing gerat zahler zaehler compteur contador apparaat eancode
  fuhler capteur sonde appareil dispositivo stn`);
const PLACE = setOf(`id name naam nom location room site place zone channel tag tags topic source series measurement
  raum ort standort kanal kamer locatie item var point path`);
const NUMBER_OF = setOf('id ids uuid no nr number nummer code name naam label serial ean eancode eui sn address');
const KIND = setOf('id index idx period channel nr no code type register phase tariff quality flag qc');

const REMARK = setOf('quality flag flags qc status state validity valid unit units note notes comment remark message');

/** In their order in a time. Minutes are told from months by standing after the hour. */
const PARTS = [
  /^(year|yr|yy|yyyy|jahr|jaar|annee|an|ano|anno)$/,
  /^(month|mon|mo|mm|monat|maand|mois|mes|mese)$/,
  /^(day|dy|dd|tag|dag|jour|dia|giorno)$/,
  /^(hour|hr|hh|stunde|uur|heure|hora|ora)$/,
  /^(minute|minutes|min|mn|mi|mm|minuut|minuto)$/,
  /^(second|seconds|sec|ss|sekunde)$/,
];

function wordsOf(heading: string): string[] {
  const spaced = heading.slice(0, 200).replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2');
  return (
    spaced
      .toLowerCase()
      .normalize('NFD')
      .replace(/\p{M}/gu, '')
      .match(/\p{L}+/gu) ?? []
  );
}

const outsideBrackets = (heading: string): string[] => wordsOf(heading.slice(0, 200).replace(/[([].*/s, ''));
const has = (heading: string, words: Set<string>): boolean => wordsOf(heading).some((word) => words.has(word));

/** It says "time", and nothing else: `Date/time (UTC)`, but not `Time of last gust`. */
export function isTimeHeading(heading: string): boolean {
  const words = outsideBrackets(heading);
  const isTime = (word: string): boolean => TIME.has(word) || FORMAT.test(word);
  return words.some(isTime) && words.every((word) => isTime(word) || WITH_TIME.has(word));
}

export const namesTime = (heading: string): boolean =>
  wordsOf(heading).some(
    (word) =>
      [TIME, EVENT, START, END].some((words) => words.has(word)) ||
      FORMAT.test(word) ||
      (TIME_ENDING.test(word) && !NO_CLOCK.has(word)),
  );

export const namesStart = (heading: string): boolean => has(heading, START);
export const namesEnd = (heading: string): boolean => has(heading, END) && !namesStart(heading);
/** Its cells may look like a time of day, but do not say when the row was measured. */
export const namesNoTimeOfDay = (heading: string): boolean => has(heading, NO_CLOCK);
export const namesTimeOfDay = (heading: string): boolean =>
  /^(time|zeit|uhrzeit|tijd|heure|hora|hhmm(ss)?)( |$)/.test(wordsOf(heading).join(' ')) &&
  !namesElapsed(heading) &&
  !namesNoTimeOfDay(heading);
export const namesFraction = (heading: string): boolean => /\b(ms|us|ns|milli\w*)\b/.test(wordsOf(heading).join(' '));
export const namesElapsed = (heading: string): boolean => has(heading, ELAPSED);
export const namesZone = (heading: string): boolean =>
  /^(time ?zone|tz|tz cd|zeitzone|tijdzone|utc offset|fuseau horaire)$/.test(wordsOf(heading).join(' '));
export const namesDayOfYear = (heading: string): boolean =>
  /^(doy|yday|day of year|julian day)$/.test(outsideBrackets(heading).join(' '));

/** Whether it names that part of a time, from 0 for the year to 5 for the second. */
export const namesPart = (heading: string, part: number): boolean =>
  PARTS[part]?.test(outsideBrackets(heading).join(' ')) ?? false;

/** Exporters run words together, as in `tagid` and `Sensorname`. */
const COMPOUND = /^(.+?)(name|naam|id|nr|no|nummer)$/;

function namingWords(heading: string): string[] {
  return outsideBrackets(heading).flatMap((word) => {
    const [, first = '', second = ''] = COMPOUND.exec(word) ?? [];
    return DEVICE.has(first) || PLACE.has(first) ? [first, second] : word;
  });
}

export const endsInId = (heading: string): boolean => /^(uu)?id$/.test(namingWords(heading).at(-1) ?? '');

/** `sure` is a heading such as `sensor_id`; `maybe` one such as `name`, which could as well head something that changes. */
export function namesSource(heading: string, holdsText: boolean): 'sure' | 'maybe' | undefined {
  const words = namingWords(heading);
  const isNaming = NUMBER_OF.has(words.at(-1) ?? '');
  const isKnown = words.length > 0 && words.every((word) => DEVICE.has(word) || PLACE.has(word) || NUMBER_OF.has(word));
  if (!isKnown)
    return isNaming && (holdsText ? /^(name|naam|label|id)$/ : /^id$/).test(words.at(-1) ?? '') ? 'maybe' : undefined;
  // Numbers under "sensor" or "meter" may be what it has measured.
  if (words.some((word) => DEVICE.has(word)))
    return holdsText || words.some((word) => NUMBER_OF.has(word)) ? 'sure' : 'maybe';
  return words.some((word) => PLACE.has(word)) && (holdsText || isNaming) ? 'maybe' : undefined;
}

export const namesValue = (heading: string): boolean =>
  /^(var |tag )?(int|float|string)?(value|wert|waarde|valeur|valore?|state)$/.test(wordsOf(heading).join(' '));
export const namesRemark = (heading: string): boolean => has(heading, REMARK);

/** Its numbers sort rows, and measure nothing. */
export const namesKind = (heading: string): boolean => has(heading, KIND);

export const VALUE = /^_?value$/i;
export const METRIC = [/^metric$/i, /^(name|key|field|_field|variable|sensor)$/i];
/** These make the long form only if no other column holds measurements. A database may have a column for each type. */
export const OTHER_VALUE =
  /^(_?value|state|val|reading|wert|messwert|waarde|valeur|valore?|(bool|str|long|dbl|json)_v)$/i;
export const OTHER_METRIC =
  /^(series|entity.?id|entity|statistic.?id|tag.?(name)?|(metric|sensor|measure|item|point|variable|parameter).?(name|type)?|name|key|_?field|_?measurement|channel|topic|data.?point|register|quantity|signal|property|attribute|element|type|messgr(ö|oe)(ß|ss)e)$/i;
/** Beside one of those values, these name the metric whatever else the table holds. */
export const SURE_METRIC = /^(series|entity.?id|statistic.?id)$/i;
export const UNIT = /^(units?|uom|unit.of.measure(ment)?|einheit|eenheid|unit[éeà]|unidade?)$/i;
/** What the cells of a header's lower rows say about how a value came about. */
export const PROCESSING = /^(avg|average|mean|min|max|smp|tot|sum|std|tm[nx]|wvc|inst|analog|counter|status)$/i;
export const SUMMARY = /^\W{0,3}((sub|grand )?tota+l[ea]?|sum(me)?|gesamt|average|avg|mean|mittel|min|max|gemiddel)/i;
