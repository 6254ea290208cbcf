import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { enterKey, post, type Refusal } from '../api.ts';
import { useCell } from '../cell.ts';
import { Brand, Failure, onFields } from '../parts.tsx';
import { type Resource, useAction, useResource } from '../resource.ts';
import { refusal, type Session, session, signInAsUser } from '../session.ts';
import type { SignInWays } from '../types.ts';

export const useWays = (): Resource<SignInWays> => useResource('/sign-in', { everyMs: 1e9 });

export const SignInCard = ({ title, children }: { title: string; children: ComponentChildren }): JSX.Element => (
  <main class="sign-in">
    <div class="card">
      <Brand />
      <h1>{title}</h1>
      {children}
    </div>
  </main>
);

/** `token` is that of an invitation. */
export function ProviderButton({ ways, token }: { ways?: SignInWays; token?: string }): JSX.Element | null {
  const { busy, error, run } = useAction();
  const go = async (): Promise<void> => location.assign((await post<{ url: string }>('/session/oidc', { token })).url);
  if (!ways?.provider) return null;
  return (
    <>
      <button type="button" disabled={busy} onClick={() => run(go)}>
        Continue with {ways.provider}
      </button>
      <Failure>{error}</Failure>
    </>
  );
}

function KeyForm({ reason }: { reason?: string }): JSX.Element {
  const enter = onFields(({ key = '' }) =>
    /^[!-~]+$/.test(key.trim()) ? enterKey(key.trim()) : refusal.set({ reason: 'that is not a key', ofKey: true }),
  );
  return (
    <form class="stack" onSubmit={enter}>
      <label>
        API key
        <input name="key" type="password" autocomplete="current-password" required />
      </label>
      <Failure>{reason}</Failure>
      <button type="submit" class="primary">
        Sign in
      </button>
      <p class="muted">
        The first start printed one, and <code>wireloom key add</code> makes another.
      </p>
    </form>
  );
}

function PasswordForm({ reason }: { reason?: string }): JSX.Element {
  const [needsCode, setNeedsCode] = useState(false);
  const { busy, error, run } = useAction();
  const enter = onFields((fields) =>
    run(() =>
      post('/session', fields).then(
        () => signInAsUser(),
        (refused: Refusal) => (refused.problem?.needs && !needsCode ? setNeedsCode(true) : Promise.reject(refused)),
      ),
    ),
  );
  return (
    <form class="stack" onSubmit={enter}>
      <label>
        E-mail address
        <input name="email" type="email" autocomplete="username" required />
      </label>
      <label>
        Password
        <input name="password" type="password" autocomplete="current-password" required />
      </label>
      {needsCode && (
        <label>
          Code of your authenticator app
          <input
            name="code"
            inputMode="numeric"
            autocomplete="one-time-code"
            required
            ref={(input) => input?.focus()}
          />
        </label>
      )}
      <Failure>{error ?? reason}</Failure>
      <button type="submit" class="primary" disabled={busy}>
        Sign in
      </button>
      <p class="muted">If you have lost your password, an admin can give you a link for a new one.</p>
    </form>
  );
}

function SignInForms({ ways }: { ways: SignInWays }): JSX.Element {
  const refused = useCell(refusal);
  const [chosen, setByKey] = useState<boolean>();
  const byKey = chosen ?? refused?.ofKey;
  const change = (): void => {
    refusal.set(undefined);
    setByKey(!byKey);
  };
  return (
    <>
      {ways.users && !byKey ? <PasswordForm reason={refused?.reason} /> : <KeyForm reason={refused?.reason} />}
      <ProviderButton ways={ways} />
      {ways.users && (
        <button type="button" class="quiet" onClick={change}>
          {byKey ? 'Use a password' : 'Use an API key'}
        </button>
      )}
    </>
  );
}

/** Without a key, the server says whether there is a session, and how one can sign in. */
export function SignIn({ now }: { now: Session }): JSX.Element | null {
  const { data: ways, error, reload } = useWays();
  const resumes = now.user === undefined && ways?.signedIn;
  // Another tab may have signed in.
  useEffect(reload, [now]);
  useEffect(() => void (resumes && session.value === now && session.set({ ...now, user: true })), [ways]);
  if (resumes || !(ways || error)) return null;
  return <SignInCard title="Sign in">{ways ? <SignInForms ways={ways} /> : <Failure>{error}</Failure>}</SignInCard>;
}
