import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { latestText } from '../../../contract/latest-text.ts';
import { post, queryOf } from '../api.ts';
import * as format from '../format.ts';
import { Badge, Card, Failure, Loaded, PagedTable, type Row } from '../parts.tsx';
import { useAction, useResource } from '../resource.ts';
import type { Config, Page, Version } from '../types.ts';
import { Diff } from './diff.tsx';

const PAGE = 20;

interface Props {
  path: string;
  config: Config;
  onSaved(saved: Config): void;
}

function Earlier({ path, config, version, onSaved }: Props & { version: number }): JSX.Element {
  const found = useResource<{ yaml: string }>(`${path}/versions/${version}`, { everyMs: 1e9 });
  const { busy, error, run } = useAction();
  const restore = async (): Promise<void> => onSaved(await post(`${path}/versions/${version}/restore`));
  return (
    <Loaded from={found}>
      {({ yaml }) => (
        <div class="stack">
          <Diff
            label={`What going back to version ${version} changes`}
            before={latestText(config) ?? ''}
            after={yaml}
          />
          <div>
            <button type="button" class="primary" disabled={busy} onClick={() => run(restore)}>
              Put back version {version}
            </button>
          </div>
          <Failure>{error}</Failure>
        </div>
      )}
    </Loaded>
  );
}

export function ConfigVersions({ admin, cursor, ...props }: Props & { admin: boolean; cursor?: string }): JSX.Element {
  const { path, config, onSaved } = props;
  const versions = useResource<Page<Version>>(`${path}/versions?${queryOf({ limit: PAGE, cursor })}`, {
    everyMs: 60_000,
  });
  const [opened, setOpened] = useState<number>();
  useEffect(versions.reload, [config.desired?.version, config.applied?.version]);
  const restored = (saved: Config): void => {
    setOpened(undefined);
    onSaved(saved);
  };
  const row = ({ version, author, createdAt, appliedAt, restores }: Version): Row => [
    `${version}`,
    <>
      <span class="name">{version}</span> {version === config.applied?.version && <Badge tone="good">applied</Badge>}
      <small>{restores && `puts back version ${restores}`}</small>
    </>,
    <>
      {format.moment(createdAt)}
      <small>by {author}</small>
    </>,
    appliedAt ? format.moment(appliedAt) : 'never',
    admin && (version !== config.desired?.version || config.state === 'ahead') && (
      <div class="stack">
        <div>
          <button
            type="button"
            aria-label={`Compare version ${version}`}
            aria-expanded={opened === version}
            onClick={() => setOpened(opened === version ? undefined : version)}
          >
            Compare
          </button>
        </div>
        {opened === version && <Earlier {...props} version={version} onSaved={restored} />}
      </div>
    ),
  ];
  return (
    <Card title="Versions">
      <PagedTable
        from={versions}
        cursor={cursor}
        row={row}
        name="versions"
        head={['Version', 'Saved', 'First ran', 'Go back']}
        empty="No version has been saved."
      />
    </Card>
  );
}
