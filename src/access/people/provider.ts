// The OpenID provider, by the authorization code flow with PKCE.
import type { Configuration, IDToken } from 'openid-client';
import type { Settings } from '../../platform/settings.ts';

const TIMEOUT_S = 10;

/** What the browser keeps while it is at the provider. */
export interface Flow {
  redirectUri: string;
  state: string;
  nonce: string;
  verifier: string;
}

export interface Identity {
  /** The issuer, a space, and the subject. */
  id: string;
  email: string | undefined;
  isVerified: boolean;
}

/** Most installations never need it. */
const library = (): Promise<typeof import('openid-client')> => import('openid-client');

export class Provider {
  readonly #settings: NonNullable<Settings['oidc']>;
  #configuration: Configuration | undefined;

  constructor(settings: NonNullable<Settings['oidc']>) {
    this.#settings = settings;
  }

  /** Gives the address to send the browser to. */
  async begin(redirectUri: string): Promise<[string, Flow]> {
    const [client, configuration] = [await library(), await this.#discover()];
    const [state, nonce, verifier] = [client.randomState(), client.randomNonce(), client.randomPKCECodeVerifier()];
    const url = client.buildAuthorizationUrl(configuration, {
      redirect_uri: redirectUri,
      scope: 'openid email',
      state,
      nonce,
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    });
    return [url.href, { redirectUri, state, nonce, verifier }];
  }

  /** `query` is what the provider has sent the browser back with. */
  async finish({ redirectUri, state, nonce, verifier }: Flow, query: string): Promise<Identity> {
    const [client, configuration] = [await library(), await this.#discover()];
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
    const tokens = await client.authorizationCodeGrant(configuration, new URL(redirectUri + query), checks);
    const claims = tokens.claims() as IDToken;
    // The standard puts the address into the user info, and many providers put it into the token.
    const { email, email_verified } =
      claims.email || !configuration.serverMetadata().userinfo_endpoint
        ? claims
        : await client.fetchUserInfo(configuration, tokens.access_token, claims.sub);
    return {
      id: `${claims.iss} ${claims.sub}`,
      email: typeof email === 'string' ? email : undefined,
      isVerified: email_verified === true,
    };
  }

  /** On first use, so that a provider that is down does not keep the backend from starting. */
  async #discover(): Promise<Configuration> {
    if (this.#configuration) return this.#configuration;
    const [client, { issuer, id, secret }] = [await library(), this.#settings];
    const options = { timeout: TIMEOUT_S, execute: issuer.startsWith('http:') ? [client.allowInsecureRequests] : [] };
    const authentication = secret ? client.ClientSecretBasic(secret) : client.None();
    this.#configuration = await client.discovery(new URL(issuer), id, undefined, authentication, options);
    return this.#configuration;
  }
}
