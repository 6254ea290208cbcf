export interface CanFrame {
  id: number;
  extended: boolean;
  remote: boolean;
  data: Uint8Array;
  /** Of a remote frame: how many bytes it asks for. */
  length?: number;
  /** Set on a CAN FD frame; `switched` if its data goes at the faster bitrate. */
  fd?: 'plain' | 'switched';
}

/** The bytes of a CAN FD frame by its length code. */
export const FD_LENGTHS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

export const MAX_STANDARD_ID = 0x7ff;
export const MAX_EXTENDED_ID = 0x1fffffff;

export const idInHex = ({ id, extended }: Pick<CanFrame, 'id' | 'extended'>): string =>
  id
    .toString(16)
    .toUpperCase()
    .padStart(extended ? 8 : 3, '0');
