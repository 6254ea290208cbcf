const WARNINGS = {
  'plain_at IS NOT NULL': 'it connects without TLS, so its password and messages can be read on the way',
  missing_at_broker: 'the broker lacks its login, and its password is not known; renew the password',
  'next_encrypted IS NOT NULL': 'its agent has yet to confirm the new password; until then the old one works',
};

const cases = Object.entries(WARNINGS).map(([condition, warning]) => `CASE WHEN ${condition} THEN '${warning}' END`);

/** SQL for an array of what is wrong with the login of that name, which may hold NULLs. */
export const loginWarningsSql = (name: string): string =>
  `(SELECT ARRAY[${cases.join()}] FROM login WHERE login.name = ${name} AND hash IS NOT NULL)`;
