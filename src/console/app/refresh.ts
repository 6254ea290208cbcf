import { useEffect } from 'preact/hooks';
import { gatewayPath, request } from './api.ts';

const EVERY_MS = 5000;
/** A screen that is left on should not use up a metered line. */
const ATTENTION_MS = 5 * 60_000;
const SIGNS_OF_ATTENTION = ['pointermove', 'pointerdown', 'keydown', 'wheel', 'visibilitychange'];

let attendedAt = performance.now();
for (const type of SIGNS_OF_ATTENTION) {
  document.addEventListener(
    type,
    () => {
      attendedAt = performance.now();
    },
    { passive: true },
  );
}

/** While somebody looks at the page, has a gateway send what it would keep back. */
export function useRefresh(gateway: string | null | undefined): void {
  useEffect(() => {
    if (!gateway) return;
    const refresh = (): void => {
      if (document.hidden || performance.now() - attendedAt > ATTENTION_MS) return;
      // The page's own requests show what is wrong.
      request(`${gatewayPath(gateway)}/refresh`, { method: 'POST' }).catch(() => {});
    };
    refresh();
    const timer = setInterval(refresh, EVERY_MS);
    return () => clearInterval(timer);
  }, [gateway]);
}
