import { codeOf } from '../base/errors.ts';

export const isCertificateError = (error: unknown): boolean => /CERT|UNABLE_TO_VERIFY/.test(codeOf(error));

/** What to do when the server that `variable` names cannot be reached. */
export const adviceForAddress = (error: unknown, variable: string): string =>
  isCertificateError(error)
    ? `set NODE_EXTRA_CA_CERTS to the PEM file of its certificate authority, and use the certificate's host in ${variable}`
    : `check ${variable}`;
