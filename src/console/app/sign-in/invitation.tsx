import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { invitation } from '../address.ts';
import { post } from '../api.ts';
import { Failure, onFields } from '../parts.tsx';
import { useAction } from '../resource.ts';
import { signIn } from '../session.ts';
import type { SignInWays } from '../types.ts';
import { ProviderButton, SignInCard } from './sign-in.tsx';

export const NewPassword = ({ name }: { name: string }): JSX.Element => (
  <label>
    New password
    <input
      name={name}
      type="password"
      autocomplete="new-password"
      minLength={12}
      placeholder="12 characters or more"
      required
    />
  </label>
);

/** Where a one-time link leads. */
export function Invitation({ token, ways }: { token: string; ways?: SignInWays }): JSX.Element {
  const [email, setEmail] = useState<string>();
  const { busy, error, run } = useAction();
  useEffect(() => run(async () => setEmail((await post<{ email: string }>('/invitation', { token })).email)), [token]);
  const accept = onFields(({ password }) =>
    run(async () => {
      await post('/invitation/accept', { token, password });
      await post('/session', { email, password });
      signIn('user');
      invitation.set(undefined);
    }),
  );
  return (
    <SignInCard title="Choose a password">
      {email && (
        <form class="stack" onSubmit={accept}>
          <label>
            E-mail address
            <input name="email" type="email" autocomplete="username" value={email} readOnly />
          </label>
          <NewPassword name="password" />
          <button type="submit" class="primary" disabled={busy}>
            Set password and sign in
          </button>
        </form>
      )}
      <Failure>{error}</Failure>
      {email && <ProviderButton ways={ways} token={token} />}
      {error && (
        <button type="button" class="quiet" onClick={() => invitation.set(undefined)}>
          Go to the console
        </button>
      )}
    </SignInCard>
  );
}
