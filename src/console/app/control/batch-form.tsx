import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { href } from '../address.ts';
import { post, request } from '../api.ts';
import * as format from '../format.ts';
import { Card, Failure, Notice, onFields, Table } from '../parts.tsx';
import { useAction } from '../resource.ts';
import type { Batch, BatchDryRun } from '../types.ts';
import { batchIn, CommandFields, type Fields, LimitFields, SelectionFields } from './fields.tsx';

const SHOWN = 50;

/** `key` makes a second click, or one after a lost answer, give the same batch. */
type Tried = BatchDryRun & { body: object; key: string };

/** Nothing is sent before its devices have been shown. */
export function BatchForm(): JSX.Element {
  const [[tried, setTried], { busy, error, run }] = [useState<Tried>(), useAction()];
  const show = async (fields: Fields): Promise<void> => {
    const body = { ...batchIn(fields), at: fields.at ? new Date(fields.at) : undefined };
    const key = crypto.getRandomValues(new Uint32Array(4)).join('-');
    setTried({ ...(await post<BatchDryRun>('/command-batches?dryRun', body)), body, key });
  };
  const send = async ({ body, key }: Tried): Promise<void> => {
    const init = { method: 'POST', body: JSON.stringify(body), headers: { 'idempotency-key': key } };
    const { id }: Batch = await (await request('/command-batches', init)).json();
    location.hash = href(['batches', id]);
  };
  return (
    <Card title="New batch">
      <form class="stack" onInput={() => setTried(undefined)} onSubmit={onFields((fields) => run(() => show(fields)))}>
        <fieldset class="fields bare" disabled={busy}>
          <SelectionFields />
          <CommandFields first="set" />
        </fieldset>
        <fieldset class="fields bare" disabled={busy}>
          <label>
            At, if not now
            <input name="at" type="datetime-local" />
          </label>
          <LimitFields />
          <button type="submit">Show the devices</button>
        </fieldset>
      </form>
      <Failure>{error}</Failure>
      {tried && (
        <>
          <Notice tone={tried.devices.length > 0 ? 'plain' : 'warn'}>
            {format.counted(tried.devices.length, 'device')} would get the command
            {tried.devices.length > 0 && `: ${tried.devices.slice(0, SHOWN).join(', ')}`}
            {tried.devices.length > SHOWN ? `, and ${format.count(tried.devices.length - SHOWN)} more.` : '.'}
            {tried.refused.length > 0 && ` ${format.count(tried.refused.length)} cannot take it.`}
          </Notice>
          {tried.refused.length > 0 && (
            <Table
              head={['Device', 'Why not']}
              rows={tried.refused.slice(0, SHOWN).map(({ device, reason }) => [device, device, reason])}
              empty=""
            />
          )}
          <button
            type="button"
            class="primary"
            disabled={busy || tried.devices.length === 0}
            onClick={() => run(() => send(tried))}
          >
            Send to {format.counted(tried.devices.length, 'device')}
          </button>
        </>
      )}
    </Card>
  );
}
