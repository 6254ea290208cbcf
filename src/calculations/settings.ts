import { z } from 'zod';
import { changeSchema } from '../api/route.ts';
import { DAY_MS, parseDuration } from '../base/duration.ts';
import { isMetricName, METRIC_RULE } from '../contract/names.ts';
import { lineSchema } from '../contract/records.ts';

const MAX_INPUTS = 100;
const LONGEST_AGE_MS = 3660 * DAY_MS;
const KEYWORDS = ['true', 'false', 'null', 'this'];

const ageSchema = z
  .string()
  .refine((text) => parseDuration(text) <= LONGEST_AGE_MS, 'must be a duration such as 15m, of at most 3660d');

const inputSchema = z.strictObject({
  device: z.string(),
  metric: z.string(),
  maxAge: ageSchema.optional().describe("Instead of the calculation's"),
});

const changeable = z.strictObject({
  inputs: z.record(z.string(), inputSchema).superRefine((inputs, context) => {
    const names = Object.keys(inputs);
    if (names.length === 0 || names.length > MAX_INPUTS) context.addIssue(`must have 1 to ${MAX_INPUTS} entries`);
    for (const name of names.filter((one) => !/^[a-z]\w{0,63}$/i.test(one) || KEYWORDS.includes(one)))
      context.addIssue(`${JSON.stringify(name.slice(0, 64))} is no name for an expression; use one like a or flow_in`);
  }),
  expression: z.string(),
  unit: lineSchema(64).optional().describe('That of the inputs, if it follows from them'),
  maxAge: ageSchema,
});
export const changeOfSettingsSchema = changeSchema(changeable);

export const settingsSchema = changeable.extend({
  maxAge: ageSchema.default('1h').describe("For how long an input's value holds"),
});
export type Settings = z.output<typeof settingsSchema>;

export const newCalculationSchema = settingsSchema.extend({
  device: z.string().describe('It is made if there is none'),
  metric: z.string().refine(isMetricName, METRIC_RULE),
});
export type NewCalculation = z.output<typeof newCalculationSchema>;
