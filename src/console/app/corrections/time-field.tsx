import type { JSX } from 'preact';

/** As a field for a local time wants it. */
function localText(time: number): string {
  const wall = time - new Date(time).getTimezoneOffset() * 60_000;
  return Number.isFinite(wall) ? new Date(wall).toISOString().replace(/(\.000)?Z$/, '') : '';
}

/** A time in the browser's zone. */
export function TimeField({ title, time, set }: { title: string; time: number; set(time: number): void }): JSX.Element {
  return (
    <label>
      {title}
      <input
        type="datetime-local"
        step={time % 1000 ? 0.001 : 1}
        required
        value={localText(time)}
        onChange={({ currentTarget }) => currentTarget.value && set(new Date(currentTarget.value).getTime())}
      />
    </label>
  );
}
