import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Address, amend } from '../address.ts';
import type { Device } from '../types.ts';
import { CorrectionForm } from './correction-form.tsx';
import { CorrectionList } from './correction-list.tsx';
import { MeterChanges } from './meter-changes.tsx';

interface CorrectionsProps {
  device: Device;
  query: Address['query'];
  mayOperate: boolean;
  onChanged(): void;
}

export function Corrections({ device, query, mayOperate, onChanged }: CorrectionsProps): JSX.Element {
  const metrics = Object.keys(device.latest);
  const metric = metrics.find((one) => one === query.metric) ?? metrics[0];
  const [version, setVersion] = useState(0);
  const changed = (): void => {
    setVersion((before) => before + 1);
    onChanged();
  };
  return (
    <>
      {metric && (
        <div class="fields">
          <label>
            Metric
            <select
              value={metric}
              onChange={({ currentTarget }) => amend({ metric: currentTarget.value, day: undefined })}
            >
              {metrics.map((one) => (
                <option key={one} value={one}>
                  {one}
                </option>
              ))}
            </select>
          </label>
        </div>
      )}
      {metric && mayOperate && (
        <CorrectionForm key={metric} {...{ device, metric, query, version }} onCorrected={changed} />
      )}
      <CorrectionList device={device.id} cursor={query.cursor} {...{ mayOperate, version }} onUndone={changed} />
      {metric && (
        <MeterChanges key={`changes of ${metric}`} device={device.id} day={query.day} {...{ metric, mayOperate }} />
      )}
    </>
  );
}
