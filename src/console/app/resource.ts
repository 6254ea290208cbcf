import { useEffect, useRef, useState } from 'preact/hooks';
import { request } from './api.ts';

export interface Resource<Data> {
  data?: Data;
  error?: string;
  /** Asks again soon; calls that come close together share a request. */
  reload(): void;
  /** Shows what a change has answered, in place of anything that was asked for before it. */
  replace(data: Data): void;
}

/** Loads a path and keeps it fresh. What it has stays on show while the next answer is under way, or fails. */
export function useResource<Data>(path: string | undefined, { everyMs = 5000, leastMs = 200 } = {}): Resource<Data> {
  const [state, setState] = useState<{ data?: Data; error?: string }>({});
  const hurry = useRef(() => {});
  const replaced = useRef(0);
  useEffect(() => {
    if (!path) return;
    const stop = new AbortController();
    const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));
    const loop = async (): Promise<void> => {
      for (let first = true; !stop.signal.aborted; first = false) {
        const hurried = new Promise<void>((resolve) => {
          hurry.current = resolve;
        });
        const before = replaced.current;
        let wait = everyMs;
        try {
          const data = (first || !document.hidden) && (await (await request(path, { signal: stop.signal })).json());
          if (data && !stop.signal.aborted && before === replaced.current) setState({ data });
          if (!data) wait = 1000;
        } catch (error) {
          if (!stop.signal.aborted) setState(({ data }) => ({ data, error: (error as Error).message }));
          wait = 2000;
        }
        await Promise.race([pause(wait), pause(leastMs).then(() => hurried)]);
      }
    };
    void loop();
    return () => stop.abort();
  }, [path, everyMs, leastMs]);
  const replace = (data: Data): void => {
    replaced.current++;
    setState({ data });
  };
  return { ...state, reload: () => hurry.current(), replace };
}

/** Something a person starts, with its progress and its error. */
export function useAction(): { busy: boolean; error?: string; run(work: () => Promise<unknown>): void } {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  return {
    ...state,
    run(work) {
      if (state.busy) return;
      setState({ busy: true });
      work().then(
        () => setState({ busy: false }),
        (error) => setState({ busy: false, error: error.message }),
      );
    },
  };
}
