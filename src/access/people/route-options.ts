export const TAG = 'People';
export const everyCustomer = { everyCustomer: true } as const;
/** Anybody may send these bodies. */
export const SMALL_BODY = { bodyLimit: 16 * 1024 };
