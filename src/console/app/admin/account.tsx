import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { encode } from 'uqr';
import { post, request } from '../api.ts';
import { Card, Empty, Failure, Heading, Loaded, Notice, onFields } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import { NewPassword } from '../sign-in/invitation.tsx';
import type { User } from '../types.ts';
import { Sessions } from './sessions.tsx';

const PresentPassword = (): JSX.Element => (
  <label>
    Present password
    <input name="password" type="password" autocomplete="current-password" required />
  </label>
);

function PasswordChange(): JSX.Element {
  const [done, setDone] = useState(false);
  const { busy, error, run } = useAction();
  const change = onFields((fields, form) =>
    run(async () => {
      await request('/me/password', { method: 'PUT', body: JSON.stringify(fields) });
      form.reset();
      setDone(true);
    }),
  );
  return (
    <Card title="Password">
      <form class="fields" onSubmit={change} onInput={() => setDone(false)}>
        <PresentPassword />
        <NewPassword name="newPassword" />
        <button type="submit" class="primary" disabled={busy}>
          Change password
        </button>
      </form>
      <Failure>{error}</Failure>
      <Notice tone="good">{done && 'Changed. Your other sessions have ended.'}</Notice>
    </Card>
  );
}

/** Black on white in any theme, as scanners need it. */
function QrCode({ text }: { text: string }): JSX.Element {
  const { size, data } = encode(text, { border: 4 });
  const squares = data.flatMap((line, y) => line.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : '')));
  return (
    <svg viewBox={`0 0 ${size} ${size}`} width={4 * size} height={4 * size} role="img" aria-label="QR code">
      <rect width={size} height={size} fill="#fff" />
      <path d={squares.join('')} fill="#000" />
    </svg>
  );
}

function Codes({ on, onChanged }: { on: boolean; onChanged(): void }): JSX.Element {
  const [fresh, setFresh] = useState<{ secret: string; uri: string }>();
  const { busy, error, run } = useAction();
  const submit = onFields((fields, form) =>
    run(async () => {
      if (on || fresh) await request('/me/totp', { method: on ? 'DELETE' : 'PUT', body: JSON.stringify(fields) });
      setFresh(on || fresh ? undefined : await post<NonNullable<typeof fresh>>('/me/totp', fields));
      form.reset();
      onChanged();
    }),
  );
  return (
    <Card title="Authenticator codes">
      <p class="muted">
        {on ? 'Signing in needs a code of your app.' : 'With these, your password alone does not sign you in.'}
      </p>
      {fresh && <QrCode text={fresh.uri} />}
      {fresh && (
        <p>
          Scan this with your app, or enter <code>{fresh.secret}</code>.
        </p>
      )}
      <form class="fields" onSubmit={submit}>
        {fresh ? (
          <label>
            Code that it shows
            <input name="code" inputMode="numeric" autocomplete="one-time-code" required />
          </label>
        ) : (
          <PresentPassword />
        )}
        <button type="submit" disabled={busy}>
          {on ? 'Turn codes off' : fresh ? 'Confirm' : 'Turn codes on'}
        </button>
      </form>
      <Failure>{error}</Failure>
    </Card>
  );
}

export function Account(): JSX.Element {
  const account = useResource<User>('/me/account');
  return (
    <Loaded from={account}>
      {({ id, email, role, customer, hasPassword, hasTotp, hasProvider }) => (
        <>
          <Heading title={email} facts={[role, customer && `at ${customer}`].join(' ')} />
          {hasPassword ? <PasswordChange /> : <Empty>You sign in at your provider, and have no password here.</Empty>}
          <Notice tone="plain">
            {hasPassword && hasProvider && 'You can also sign in at your provider, but not while codes are on.'}
          </Notice>
          {hasPassword && <Codes on={hasTotp} onChanged={account.reload} />}
          <Sessions user={id} />
        </>
      )}
    </Loaded>
  );
}
