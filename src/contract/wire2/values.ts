import { type ByteReader, type ByteWriter, isWhole, WireError } from './bytes.ts';

/** How a column's values are written. 0 to 22 are whole numbers with so many decimal places. */
export type Coding = number;

const MAX_PLACES = 22;
const [FLOAT32, FLOAT64, TEXT] = [32, 33, 34];
/** Added to a column's coding where its readings have the device's own time. */
export const OWN_TIMES = 64;

/** Each is exact, so dividing by it rounds once, in the same way on every machine. */
const TENS = Array.from({ length: MAX_PLACES + 1 }, (_, places) => Number(`1e${places}`));
/** What a value is expected to take, in bytes. */
const COST = { digit: 0.42, float32: 3, float64: 8 };

const cell = new DataView(new ArrayBuffer(8));

function fitsPlaces(value: number, places: number): boolean {
  const unit = TENS[places] as number;
  const whole = Math.round(value * unit);
  return isWhole(whole) && whole / unit === value;
}

const fitsFloat32 = (value: number): boolean => Math.fround(value) === value;

/** The fewest that give the number back; more than `MAX_PLACES` if none do. */
function placesOf(value: number): number {
  let places = 0;
  while (places <= MAX_PLACES && !fitsPlaces(value, places)) places++;
  return places;
}

/** The coding that takes the least room for a series' numbers, given that those which do not fit it are written whole. */
export function bestCoding(values: (number | string)[]): Coding {
  const needing = new Array<number>(MAX_PLACES + 2).fill(0);
  let floats = 0;
  for (const value of values) {
    if (typeof value === 'string') continue;
    (needing[placesOf(value)] as number)++;
    if (fitsFloat32(value)) floats++;
  }
  let best = { coding: FLOAT32, saved: floats * (COST.float64 - COST.float32) };
  for (let places = 0, fitting = 0; places <= MAX_PLACES; places++) {
    fitting += needing[places] as number;
    const saved = fitting * (COST.float64 - 1 - places * COST.digit);
    if (saved > best.saved) best = { coding: places, saved };
  }
  return best.coding;
}

/** The series' coding if it gives this value back bit for bit, and else one that does. */
export function codingFor(value: number | string, preferred: Coding): Coding {
  if (typeof value === 'string') return TEXT;
  return (preferred === FLOAT32 ? fitsFloat32(value) : fitsPlaces(value, preferred)) ? preferred : FLOAT64;
}

function bitsOf(value: number): number {
  cell.setFloat32(0, value);
  return cell.getInt32(0);
}

function float32Of(bits: number): number {
  if (bits !== (bits | 0)) throw new WireError('a float has more than 32 bits');
  cell.setInt32(0, bits);
  return cell.getFloat32(0);
}

export function writeValues(writer: ByteWriter, coding: Coding, values: (number | string)[]): void {
  const [numbers, unit] = [values as number[], TENS[coding]];
  if (unit) writer.steps(numbers.map((value) => Math.round(value * unit)));
  else if (coding === FLOAT32) writer.steps(numbers.map(bitsOf));
  else if (coding === TEXT) for (const text of values as string[]) writer.text(text);
  else {
    // All first bytes, then all second ones: signs and exponents then stand together, where deflate finds them.
    const planes = Buffer.allocUnsafe(8 * numbers.length);
    for (const [index, value] of numbers.entries()) {
      cell.setFloat64(0, value);
      for (let plane = 0; plane < 8; plane++) planes[plane * numbers.length + index] = cell.getUint8(plane);
    }
    writer.bytes(planes);
  }
}

export function readValues(reader: ByteReader, coding: Coding, count: number): Float64Array | string[] {
  const unit = TENS[coding];
  if (coding === TEXT) return Array.from({ length: count }, () => reader.text());
  if (unit || coding === FLOAT32) {
    const values = reader.steps(count);
    for (let index = 0; index < count; index++)
      values[index] = unit ? (values[index] as number) / unit : float32Of(values[index] as number);
    return values;
  }
  if (coding !== FLOAT64) throw new WireError(`a column has the coding ${coding}, which this release does not know`);
  const [planes, values] = [reader.bytes(8 * count), new Float64Array(count)];
  for (let index = 0; index < count; index++) {
    for (let plane = 0; plane < 8; plane++) cell.setUint8(plane, planes[plane * count + index] as number);
    values[index] = cell.getFloat64(0);
  }
  return values;
}
