// The part of a rule's form that is about commands, hours and reminders.
import type { JSX } from 'preact';
import { CommandFields, commandIn, type Fields, ZoneField } from '../control/fields.tsx';
import * as format from '../format.ts';
import { Check } from '../parts.tsx';

const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'];
const ACTIONS = { onRaise: 'Command when raised', onClear: 'Command when cleared' };

export function extrasIn(fields: Fields): object {
  const [days, hours] = [DAYS.filter((day) => fields[day]), format.listIn(fields.hours ?? '')];
  const during = { days: days.length < DAYS.length ? days : undefined, hours: hours.length > 0 ? hours : undefined };
  const actions = Object.keys(ACTIONS).map((key) => {
    const command = commandIn(fields, `${key}.`);
    return [key, command && { ...command, device: fields.commanded?.trim() || undefined }];
  });
  return {
    ...Object.fromEntries(actions),
    during: (during.days || during.hours) && { ...during, tz: fields.tz },
    remindEvery: fields.remindEvery || undefined,
  };
}

export const RuleExtras = (): JSX.Element => (
  <details>
    <summary>Commands, hours and reminders</summary>
    <div class="stack">
      {Object.entries(ACTIONS).map(([key, title]) => (
        <fieldset key={key} class="fields bare" aria-label={title}>
          <CommandFields title={title} prefix={`${key}.`} />
        </fieldset>
      ))}
      <div class="fields">
        <label>
          Send them to
          <input name="commanded" autocapitalize="off" placeholder="the alarm's own device" />
        </label>
        <label>
          Remind every
          <input name="remindEvery" placeholder="never; or such as 30m" />
        </label>
        <label class="grow">
          Only in these hours
          <input name="hours" placeholder="always; or 06:30-18:00, 18:30-06:00" />
        </label>
        <ZoneField />
      </div>
      <fieldset class="checks bare" aria-label="Only on these days">
        {DAYS.map((day) => (
          <Check key={day} name={day} defaultChecked>
            {day}
          </Check>
        ))}
      </fieldset>
    </div>
  </details>
);
