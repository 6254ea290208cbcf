import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { latestText } from '../../../contract/latest-text.ts';
import { type Refusal, send } from '../api.ts';
import { Card, Failure, Notice, Warnings } from '../parts.tsx';
import { useAction } from '../resource.ts';
import { session } from '../session.ts';
import type { Config, SavedConfig } from '../types.ts';
import { Diff } from './diff.tsx';
import { type LineError, YamlEditor } from './yaml-editor.tsx';

const CHECK_AFTER_MS = 400;

interface Draft {
  text: string;
  /** The desired version when the editing began. */
  base: number;
}

/** By the path of their gateway, so that a look at another page loses none. */
const drafts = new Map<string, Draft>();
session.follow(() => drafts.clear());
addEventListener('beforeunload', (event) => drafts.size > 0 && event.preventDefault());

/** What the backend says of a text, once the typing has paused. The last verdict stands until there is a new one. */
function useVerdict(path: string, yaml: string | undefined): { error?: LineError; warnings: string[] } {
  const [verdict, setVerdict] = useState<{ error?: LineError; warnings: string[] }>({ warnings: [] });
  useEffect(() => {
    if (yaml === undefined) return setVerdict({ warnings: [] });
    let current = true;
    const check = (): Promise<unknown> =>
      send<SavedConfig>('PUT', `${path}?dryRun=true`, { yaml })
        .catch(({ message, problem }: Refusal) => ({ error: { message, line: problem?.line ?? null }, warnings: [] }))
        .then(
          (found) =>
            current && setVerdict({ warnings: found.warnings, error: 'state' in found ? undefined : found.error }),
        );
    const timer = setTimeout(check, CHECK_AFTER_MS);
    return () => {
      current = false;
      clearTimeout(timer);
    };
  }, [path, yaml]);
  return verdict;
}

export function ConfigEditor({
  path,
  config,
  onSaved,
}: {
  path: string;
  config: Config;
  onSaved(saved: Config): void;
}): JSX.Element {
  const [draft, setDraft] = useState(drafts.get(path));
  const { busy, error, run } = useAction();
  const verdict = useVerdict(path, draft?.text);
  const [saved, newest] = [latestText(config)?.replace(/\r\n?/g, '\n'), config.desired?.version ?? 0];
  const change = (next: Draft | undefined): void => {
    if (next) drafts.set(path, next);
    else drafts.delete(path);
    setDraft(next);
  };
  const edit = (text: string): void => change(text === saved ? undefined : { text, base: draft?.base ?? newest });
  // The diff is against the newest version, so whoever saves has seen what that undoes.
  const save = async (): Promise<void> => {
    const answer = await send<Config>('PUT', path, { yaml: draft?.text, base: newest });
    const text = drafts.get(path)?.text;
    onSaved(answer);
    change(text === undefined || text === draft?.text ? undefined : { text, base: answer.desired?.version ?? 0 });
  };
  if (saved === undefined && config.online && !draft)
    return <Notice tone="busy">Asking the gateway for its links…</Notice>;
  return (
    <Card title="Links">
      <Notice tone="warn">
        {saved === undefined &&
          'The gateway has not yet told its links. A version replaces all that its edge.yaml has.'}
      </Notice>
      <YamlEditor
        text={draft?.text ?? saved ?? 'links:\n'}
        error={draft ? verdict.error : (config.error ?? undefined)}
        onChange={edit}
      />
      <Warnings of={verdict} />
      <Notice tone="warn">
        {draft &&
          draft.base !== newest &&
          `${config.desired?.author} has saved version ${newest} since you began. Saving undoes what the diff shows as removed.`}
      </Notice>
      {draft && <Diff label="Your changes" before={saved ?? ''} after={draft.text} />}
      <div class="row">
        <button type="button" class="primary" disabled={!draft || busy} onClick={() => run(save)}>
          Save and apply
        </button>
        <button type="button" disabled={!draft} onClick={() => confirm('Discard your changes?') && change(undefined)}>
          Discard
        </button>
      </div>
      <Failure>{draft && error !== verdict.error?.message ? error : undefined}</Failure>
    </Card>
  );
}
