export interface BackOff {
  firstMs: number;
  longestMs: number;
}

/** The pause after so many failures in a row. It doubles from one to the next. */
export const backOffMs = ({ firstMs, longestMs }: BackOff, failures: number): number =>
  Math.min(longestMs, firstMs * 2 ** Math.max(0, failures - 1));
