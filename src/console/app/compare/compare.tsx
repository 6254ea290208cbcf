import type { JSX } from 'preact';
import { type Address, amend } from '../address.ts';
import { queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Card, Check, Choice, Empty, Heading, Loaded, Notice, Suggestions } from '../parts.tsx';
import { useResource } from '../resource.ts';
import type { Device, MetricName, Page } from '../types.ts';
import { CompareDays } from './compare-days.tsx';
import { CompareLines, titleOf } from './compare-lines.tsx';

/** As many as there are colours that can be told apart. */
const MOST_DRAWN = 8;
const MOST_OFFERED = 40;
const VIEWS = { Values: undefined, 'Use per day': 'days' };

function OfMetric({ metric, query }: { metric: string; query: Address['query'] }): JSX.Element {
  const named = query.devices?.split(',').slice(0, MOST_DRAWN);
  const list = (more: Parameters<typeof queryOf>[0]): string => `/devices?${queryOf({ metric, ...more })}`;
  const offered = useResource<Page<Device>>(list({ search: query.search, limit: MOST_OFFERED }), { everyMs: 60_000 });
  const picked = useResource<Page<Device>>(named && list({ id: named }), { everyMs: 60_000 });
  const page = ({ items, next }: Page<Device>): JSX.Element => {
    const all = [
      ...items,
      ...(picked.data?.items ?? []).filter(({ id }) => named?.includes(id) && !items.some((item) => item.id === id)),
    ];
    const ids = named ?? items.slice(0, MOST_DRAWN).map(({ id }) => id);
    const devices = ids.flatMap((id) => all.find((device) => device.id === id) ?? []);
    const units = new Set(devices.flatMap(({ latest }) => latest[metric]?.unit ?? []));
    const toggle = (id: string): void => {
      const others = devices.map((device) => device.id).filter((other) => other !== id);
      amend({ devices: (ids.includes(id) ? others : [...others, id]).join() || ',' }, true);
    };
    const View = query.view === 'days' ? CompareDays : CompareLines;
    if (all.length === 0)
      return (
        <Empty>
          No {query.search && 'such '}device has the metric {metric}.
        </Empty>
      );
    return (
      <>
        <fieldset class="checks bare" aria-label="Devices">
          {all.map((device) => (
            <Check
              key={device.id}
              checked={ids.includes(device.id)}
              disabled={devices.length >= MOST_DRAWN && !ids.includes(device.id)}
              onChange={() => toggle(device.id)}
            >
              {titleOf(device)}
            </Check>
          ))}
        </fieldset>
        <small>
          {all.length > MOST_DRAWN && `Up to ${MOST_DRAWN} are drawn at a time. `}
          {next && `More than ${format.count(MOST_OFFERED)} have this metric; search for the others.`}
        </small>
        <Notice tone="warn">
          {units.size > 1 && `These devices give it in different units: ${[...units].join(', ')}.`}
        </Notice>
        {devices.length > 0 ? (
          <View metric={metric} devices={devices} query={query} />
        ) : (
          <Empty>Choose a device.</Empty>
        )}
      </>
    );
  };
  return <Loaded from={offered}>{page}</Loaded>;
}

export function Compare({ query }: { query: Address['query'] }): JSX.Element {
  const { metric = '', search = '' } = query;
  const metrics = useResource<Page<MetricName>>(`/metric-names?${queryOf({ search: metric, limit: 200 })}`, {
    everyMs: 60_000,
  });
  const found = metrics.data?.items ?? [];
  const choose = (name: string, typing = false): void =>
    amend({ metric: name, devices: undefined, until: undefined }, typing);
  const exists = found.some((item) => item.metric === metric) || (metric && metrics.data?.next);
  return (
    <>
      <Heading title="Compare" facts="A chart of one metric, across devices." />
      <div class="fields">
        <label class="grow">
          Metric
          <input
            list="metrics"
            autocapitalize="off"
            value={metric}
            onInput={({ currentTarget }) => choose(currentTarget.value, true)}
          />
        </label>
        <label class="grow">
          Among
          <input
            type="search"
            placeholder="part of an id, label or tag"
            value={search}
            onInput={({ currentTarget }) => amend({ search: currentTarget.value }, true)}
          />
        </label>
        <Choice
          label="View"
          options={Object.keys(VIEWS)}
          chosen={query.view === 'days' ? 'Use per day' : 'Values'}
          choose={(view) => amend({ view: VIEWS[view as keyof typeof VIEWS] })}
        />
      </div>
      <Suggestions id="metrics" of={found.map((item) => item.metric)} />
      {exists ? (
        <OfMetric key={metric} metric={metric} query={query} />
      ) : (
        <Card title="Choose a metric">
          <Loaded from={metrics}>
            {({ items }) =>
              items.length === 0 ? (
                <Empty>No {metric && 'such '}metric has numbers yet.</Empty>
              ) : (
                <Choice
                  label="Metrics"
                  options={items.slice(0, MOST_OFFERED).map((item) => item.metric)}
                  choose={choose}
                />
              )
            }
          </Loaded>
        </Card>
      )}
    </>
  );
}
