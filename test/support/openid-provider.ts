import { once } from 'node:events';
import Provider from 'oidc-provider';
import { defer } from './cleanup.ts';
import { freePort } from './processes.ts';

/**
 * A certified OpenID provider on loopback. Its own pages take any name and password. The name is the subject, and also
 * the address, up to a `#`; that is verified unless it begins with `unverified`.
 */
export async function startProvider(consoleUrl: string) {
  const port = await freePort();
  // Another site than the console's, as far as cookies go.
  const issuer = `http://localhost:${port}`;
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'wireloom',
        client_secret: 'a secret: of the client',
        redirect_uris: [`${consoleUrl}/api/v1/session/oidc/callback`],
      },
    ],
    claims: { email: ['email', 'email_verified'] },
    pkce: { required: () => true },
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: sub.split('#')[0], email_verified: !sub.startsWith('unverified') }),
    }),
  });
  const server = provider.listen(port, '127.0.0.1');
  await once(server, 'listening');
  defer(() => server.close().closeAllConnections());
  return {
    WIRELOOM_OIDC_ISSUER: issuer,
    WIRELOOM_OIDC_CLIENT_ID: 'wireloom',
    WIRELOOM_OIDC_CLIENT_SECRET: 'a secret: of the client',
  };
}
