import { type JSX, render } from 'preact';
import { useEffect } from 'preact/hooks';
import { type Address, address } from './address.ts';
import { AlarmsPage } from './alarms/alarms.tsx';
import { session, setKey } from './api.ts';
import { Calculations } from './calculations/calculations.tsx';
import { useCell } from './cell.ts';
import { Compare } from './compare/compare.tsx';
import { DevicePage } from './device/device.tsx';
import { AddGateway } from './fleet/add-gateway.tsx';
import { Fleet } from './fleet/fleet.tsx';
import { Gaps } from './fleet/gaps.tsx';
import { Register } from './fleet/register.tsx';
import { GatewayPage } from './gateway/gateway.tsx';
import { Import } from './import/import.tsx';
import { streamState } from './live.ts';
import { Badge, Empty, Failure, Heading, Loaded, Notice, onFields } from './parts.tsx';
import { UsageReport } from './reports/usage.tsx';
import { useResource } from './resource.ts';
import { Keys } from './settings/keys.tsx';
import { setTheme, theme } from './theme.ts';
import type { Me } from './types.ts';

const Brand = (): JSX.Element => (
  <a class="brand" href="#/">
    <img src="console/icon.svg" alt="" width="24" height="24" />
    Wireloom
  </a>
);

function SignIn({ refusal }: { refusal?: string }): JSX.Element {
  const signIn = onFields(({ key = '' }) =>
    /^[!-~]+$/.test(key.trim()) ? setKey(key.trim()) : setKey(null, 'that is not a key'),
  );
  return (
    <main class="sign-in">
      <form class="card" onSubmit={signIn}>
        <Brand />
        <h1>Sign in</h1>
        <label>
          API key
          <input name="key" type="password" autocomplete="current-password" required />
        </label>
        <Failure>{refusal}</Failure>
        <button type="submit" class="primary">
          Sign in
        </button>
        <p class="muted">
          The first start printed one, and <code>wireloom key add</code> makes another.
        </p>
      </form>
    </main>
  );
}

function Routed({ me, path: [kind, id, tab], query }: { me: Me } & Address): JSX.Element {
  if (!kind) return <Fleet me={me} query={query} />;
  if (kind === 'gaps')
    return (
      <>
        <Heading title="What was lost" />
        <Gaps />
      </>
    );
  if (kind === 'compare') return <Compare query={query} />;
  if (kind === 'calculations') return <Calculations me={me} cursor={query.cursor} />;
  if (kind === 'report') return <UsageReport query={query} />;
  if (['add-gateway', 'register', 'keys'].includes(kind) && me.role !== 'admin')
    return <Empty>This takes an admin key.</Empty>;
  if (kind === 'add-gateway') return <AddGateway />;
  if (kind === 'register') return <Register />;
  if (kind === 'keys') return <Keys me={me} />;
  if (kind === 'import')
    return me.role === 'read' ? <Empty>Your key can only read.</Empty> : <Import me={me} cursor={query.cursor} />;
  if (kind === 'alarms') return <AlarmsPage key={id} tab={id} query={query} me={me} />;
  if (kind === 'devices' && id) return <DevicePage key={id} id={id} tab={tab} query={query} me={me} />;
  if (kind === 'gateways' && id) return <GatewayPage key={id} id={id} tab={tab} query={query} me={me} />;
  return (
    <Empty>
      There is no such page. <a href="#/">Go to the fleet.</a>
    </Empty>
  );
}

function SignedIn(): JSX.Element {
  const me = useResource<Me>('/me');
  const [place, stream, shade] = [useCell(address), useCell(streamState), useCell(theme)];
  const other = shade === 'dark' ? 'light' : 'dark';
  const subject = place.path.slice(0, 2).join();
  // A new page starts at its top, for the keyboard too.
  useEffect(() => {
    scrollTo(0, 0);
    document.querySelector('main')?.focus({ preventScroll: true });
  }, [subject]);
  const away = stream === 'reconnecting' || (me.data && me.error);
  return (
    <>
      <header class="top">
        <Brand />
        <nav aria-label="Main">
          <a href="#/">Fleet</a>
          <a href="#/compare">Compare</a>
          <a href="#/alarms">Alarms</a>
          <a href="#/calculations">Calculations</a>
          <a href="#/report">Report</a>
          {me.data && me.data.role !== 'read' && <a href="#/import">Import</a>}
          {me.data?.role === 'admin' && <a href="#/keys">Keys</a>}
          <a href="docs">API</a>
        </nav>
        {stream === 'live' && !away && <Badge tone="good">live</Badge>}
        <span class="muted who">{me.data && `${me.data.name} (${me.data.role})`}</span>
        <button type="button" class="quiet" aria-label={`Switch to the ${other} theme`} onClick={() => setTheme(other)}>
          {other === 'dark' ? 'Dark' : 'Light'}
        </button>
        <button type="button" class="quiet" onClick={() => setKey(null)}>
          Sign out
        </button>
      </header>
      <main tabIndex={-1}>
        <Notice tone="warn">{away && 'Reconnecting… What you see may be out of date.'}</Notice>
        <Loaded from={me}>{(data) => <Routed me={data} {...place} />}</Loaded>
      </main>
    </>
  );
}

function App(): JSX.Element {
  const { key, refusal } = useCell(session);
  return key ? <SignedIn key={key} /> : <SignIn refusal={refusal} />;
}

render(<App />, document.body);
