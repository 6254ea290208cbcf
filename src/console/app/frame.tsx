// What stands around every page of somebody who has signed in.
import type { ComponentChildren, JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { address } from './address.ts';
import { customers, reloadCustomers } from './admin/fields.tsx';
import { request } from './api.ts';
import { useCell } from './cell.ts';
import { streamState } from './live.ts';
import { Badge, Brand, Failure, Loaded, Notice } from './parts.tsx';
import { useAction, useResource } from './resource.ts';
import { may } from './rights.ts';
import { lookAs, session, signOut } from './session.ts';
import { setTheme, theme } from './theme.ts';
import type { Me } from './types.ts';

function Navigation({ me }: { me?: Me }): JSX.Element {
  const hasOnlyKeys = useCell(customers).length === 0 && me?.kind === 'key' && !me.customer;
  return (
    <nav aria-label="Main">
      <a href="#/">Fleet</a>
      <a href="#/compare">Compare</a>
      <a href="#/alarms">Alarms</a>
      <a href="#/batches">Control</a>
      <a href="#/calculations">Calculations</a>
      <a href="#/report">Report</a>
      {me && may(me, 'operate') && <a href="#/import">Import</a>}
      {me?.role === 'admin' && <a href="#/keys">{hasOnlyKeys ? 'Keys' : 'Access'}</a>}
      <a href="docs">API</a>
    </nav>
  );
}

export function Frame({ children }: { children(me: Me): ComponentChildren }): JSX.Element {
  const me = useResource<Me>('/me');
  const [{ path }, stream, shade, { key, customer }] = [
    useCell(address),
    useCell(streamState),
    useCell(theme),
    useCell(session),
  ];
  const leaving = useAction();
  const other = shade === 'dark' ? 'light' : 'dark';
  // A new page starts at its top, for the keyboard too.
  useEffect(() => {
    scrollTo(0, 0);
    document.querySelector('main')?.focus({ preventScroll: true });
  }, [path.slice(0, 2).join()]);
  useEffect(
    () => (me.data?.customer === null ? reloadCustomers() : customers.set([])),
    [me.data?.customer, path.join()],
  );
  const away = stream === 'reconnecting' || (me.data && me.error);
  // A cookie may lie under a key, and would sign in again.
  const leave = (): void =>
    leaving.run(async () => {
      if (key) signOut();
      await request('/session', { method: 'DELETE' }, { key: null, customer: null }).catch(
        (error) => key || Promise.reject(error),
      );
      if (!key) signOut();
    });
  return (
    <>
      <header class="top">
        <Brand />
        <Navigation me={me.data} />
        {stream === 'live' && !away && <Badge tone="good">live</Badge>}
        <span class="muted who">
          {me.data && `${me.data.name} (${[me.data.role, me.data.customer].filter(Boolean).join(' at ')})`}
        </span>
        {me.data?.kind === 'user' && <a href="#/account">Account</a>}
        <button type="button" class="quiet" aria-label={`Switch to the ${other} theme`} onClick={() => setTheme(other)}>
          {other === 'dark' ? 'Dark' : 'Light'}
        </button>
        <button type="button" class="quiet" onClick={leave}>
          Sign out
        </button>
      </header>
      <main tabIndex={-1}>
        {customer && (
          <Notice tone="busy">
            You are looking as {customer}. What you add here belongs to them.{' '}
            <button type="button" onClick={() => lookAs(null)}>
              Back to all customers
            </button>
          </Notice>
        )}
        <Failure>{leaving.error && `you are still signed in: ${leaving.error}`}</Failure>
        <Notice tone="warn">{away && 'Reconnecting… What you see may be out of date.'}</Notice>
        <Loaded from={me}>{children}</Loaded>
      </main>
    </>
  );
}
