import { resolve } from 'node:path';
import { Detector } from '../../edge/detect/detect.ts';
import { asYaml } from '../../edge/detect/detections.ts';
import { UserError } from '../base/errors.ts';
import { print } from './program.ts';

interface DetectOptions {
  probe?: boolean;
  baudRate?: number;
  listen?: number;
}

/** Progress goes to standard error, so that the output can be added to edge.yaml. */
export async function detect(port: string, { probe = false, baudRate, listen }: DetectOptions): Promise<void> {
  if (listen === 0 && !probe) throw new UserError('--listen 0 leaves nothing to do without --probe');
  const path = resolve(port);
  const detector = new Detector({
    path,
    probe,
    baudRate: baudRate && Math.round(baudRate),
    listenMs: listen === undefined ? undefined : listen * 1000,
    progress: (step) => process.stderr.write(`${step}\n`),
  });
  const found = await detector.run();
  if (found) return print(asYaml(path, found));
  const seen =
    detector.heard > 0
      ? "bytes come, but they are no profile's frames. The rate may be another (--baud-rate), the signal inverted, or the device need a description of its own"
      : `${probe ? 'nothing answered' : 'nothing came'}. Check the wiring and the power`;
  const next = probe ? '' : '; a device that speaks only when asked needs --probe';
  throw new UserError(`no profile fits ${port}: ${seen}${next}`);
}
