import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { post } from '../api.ts';
import { Check, Failure, onFields } from '../parts.tsx';
import { useAction } from '../resource.ts';
import { signInAsUser } from '../session.ts';
import { ProviderButton, SignInCard, useWays } from './sign-in.tsx';

/** It can be shown, since only an admin can help with one that was mistyped. */
export function NewPassword({ name }: { name: string }): JSX.Element {
  const [shown, setShown] = useState(false);
  const look = shown ? ({ type: 'text' } as const) : ({ type: 'password' } as const);
  return (
    <>
      <label>
        New password
        <input
          name={name}
          {...look}
          autocomplete="new-password"
          minLength={12}
          placeholder="12 characters or more"
          required
        />
      </label>
      <Check checked={shown} onChange={() => setShown(!shown)}>
        Show it
      </Check>
    </>
  );
}

/** Where a one-time link leads. */
export function Invitation({ token }: { token: string }): JSX.Element {
  const ways = useWays().data;
  const [email, setEmail] = useState<string>();
  const { busy, error, run } = useAction();
  useEffect(() => run(async () => setEmail((await post<{ email: string }>('/invitation', { token })).email)), [token]);
  const accept = onFields(({ password }) =>
    run(async () => {
      await post('/invitation/accept', { token, password });
      await post('/session', { email, password });
      signInAsUser();
      location.replace('#/');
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
        <button type="button" class="quiet" onClick={() => location.replace('#/')}>
          Go to the console
        </button>
      )}
    </SignInCard>
  );
}
