import { type JSX, render } from 'preact';
import { type Address, address } from './address.ts';
import { ACCESS_PAGES, AccessPage } from './admin/access-page.tsx';
import { Account } from './admin/account.tsx';
import { AlarmsPage } from './alarms/alarms.tsx';
import { Calculations } from './calculations/calculations.tsx';
import { useCell } from './cell.ts';
import { Compare } from './compare/compare.tsx';
import { ControlPage } from './control/control-page.tsx';
import { DevicePage } from './device/device.tsx';
import { AddGateway } from './fleet/add-gateway.tsx';
import { Fleet } from './fleet/fleet.tsx';
import { Gaps } from './fleet/gaps.tsx';
import { Register } from './fleet/register.tsx';
import { Frame } from './frame.tsx';
import { GatewayPage } from './gateway/gateway.tsx';
import { Import } from './import/import.tsx';
import { Empty, Heading } from './parts.tsx';
import { UsageReport } from './reports/usage.tsx';
import { may } from './rights.ts';
import { session } from './session.ts';
import { Invitation } from './sign-in/invitation.tsx';
import { SignIn } from './sign-in/sign-in.tsx';
import type { Me } from './types.ts';

function Routed({ me, path, query }: { me: Me } & Address): JSX.Element {
  const [kind, id, tab] = path;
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
  if (kind === 'batches' || kind === 'schedules') return <ControlPage me={me} path={path} query={query} />;
  if (kind === 'report') return <UsageReport query={query} />;
  if (kind === 'account') return <Account />;
  const isAccess = Object.hasOwn(ACCESS_PAGES, kind);
  if ((isAccess || kind === 'add-gateway' || kind === 'register') && me.role !== 'admin')
    return <Empty>This takes the role admin.</Empty>;
  if (kind === 'add-gateway') return <AddGateway />;
  if (kind === 'register') return <Register />;
  if (isAccess) return <AccessPage tab={kind} query={query} me={me} />;
  if (kind === 'import')
    return may(me, 'operate') ? <Import me={me} cursor={query.cursor} /> : <Empty>This takes the role operate.</Empty>;
  if (kind === 'alarms') return <AlarmsPage key={id} tab={id} query={query} me={me} />;
  if (kind === 'devices' && id) return <DevicePage key={id} id={id} tab={tab} query={query} me={me} />;
  if (kind === 'gateways' && id) return <GatewayPage key={id} id={id} tab={tab} query={query} me={me} />;
  return (
    <Empty>
      There is no such page. <a href="#/">Go to the fleet.</a>
    </Empty>
  );
}

function App(): JSX.Element {
  const [now, place] = [useCell(session), useCell(address)];
  const token = /^invitation=(.*)/.exec(place.path[0] ?? '')?.[1];
  if (token) return <Invitation key={token} token={token} />;
  if (now.key || now.user)
    return <Frame key={`${now.key} ${now.customer}`}>{(me) => <Routed me={me} {...place} />}</Frame>;
  return <SignIn now={now} />;
}

render(<App />, document.body);
