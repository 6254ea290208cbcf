import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import * as format from '../format.ts';
import { Failure } from '../parts.tsx';
import { useAction } from '../resource.ts';
import { type Step, upload } from '../upload.ts';

const CUT_OFF = 'the connection broke. The list of corrections shows whether it was done';

export interface Work {
  busy: boolean;
  /** Posts to a route that tells its progress. */
  start<Outcome>(path: string, body: object | undefined, onDone: (outcome: Outcome) => void): void;
  /** Its progress, or why it has failed. */
  state: JSX.Element;
}

export function useWork(): Work {
  const [{ busy, error, run }, [step, setStep]] = [useAction(), useState<Step>()];
  const progress = (
    <div class="stack">
      <progress aria-label="Progress" />
      <small>{step && !step.total && `${format.count(step.count)} ${step.of}`}</small>
    </div>
  );
  return {
    busy,
    start(path, body, onDone) {
      const content = new Blob(body ? [JSON.stringify(body)] : []);
      setStep(undefined);
      run(async () => onDone(await upload(path, content, setStep, CUT_OFF)));
    },
    state: busy ? progress : <Failure>{error}</Failure>,
  };
}
