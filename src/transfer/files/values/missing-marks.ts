/** Our export marks such text with an apostrophe, so these mean no value there too. */
const ALWAYS = /^(|-+|null|n\/a|#n\/a|[+-]?nan)$/i;
const OTHERS = /^(NA|\\N|[–—]+|-+[.,]-+|\*{2,}|\/{2,}|<NA>|NaT)$/;
/** In any language, such as #REF!, #BEZUG!, #¿NOMBRE? and #Н/Д; and what a column too narrow for its number shows. */
const SPREADSHEET_ERROR =
  /^(#[¡¿]?\p{Lu}[\p{Lu}\d/._ ]*[!?]|#\p{Lu}\/\p{Lu}|#(NV|YOK|HIÁNYZIK|GETTING_DATA)|#{3,}|(Err|Fehler|Fout):\d{3})$/u;
/** These may also be what a metric of text has to say. */
const WORDS = /^(unavailable|unknown|undefined|none|nil|na|n\.a\.?|missing|no data|\?+)$/i;
const LONGEST_MARK = 64;

const asNumber = (text: string): number => (text ? Number(text.replace(',', '.')) : Number.NaN);

/** The cells that stand for no reading. */
export class MissingMarks {
  readonly #texts: Set<string>;
  readonly #numbers: Set<number>;

  constructor(given: string[] = []) {
    this.#texts = new Set(given.map((mark) => mark.trim().toLowerCase()));
    this.#numbers = new Set([...this.#texts].map(asNumber).filter(Number.isFinite));
  }

  /** A mark that is a number matches however that is written: -999 is -999.0. */
  isGiven(text: string): boolean {
    return this.#texts.size > 0 && (this.#texts.has(text.toLowerCase()) || this.#numbers.has(asNumber(text)));
  }

  has(text: string, literal: boolean): boolean {
    if (this.isGiven(text)) return true;
    // Most cells begin with a digit, and no mark does.
    const first = text.charCodeAt(text[0] === '-' ? 1 : 0);
    if (first >= 0x30 && first <= 0x39) return false;
    return (
      text.length <= LONGEST_MARK &&
      (ALWAYS.test(text) || (!literal && (OTHERS.test(text) || SPREADSHEET_ERROR.test(text))))
    );
  }
}

/** Among numbers, it means that there is none. */
export const isMissingWord = (text: string): boolean => text.length <= LONGEST_MARK && WORDS.test(text);

/** In a column of states, these two mean it among text too. */
export const isMissingState = (text: string): boolean => text === 'unavailable' || text === 'unknown';

/** What loggers write for a failed measurement, though nothing says that it is not a real one. */
export const looksLikeMark = (value: number): boolean =>
  value < -99 && /^-(9{3,}(\.9+)?|99\.9+|[67]999)$/.test(`${value}`);
