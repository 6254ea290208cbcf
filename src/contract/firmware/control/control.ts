// What a format has to say so that its devices can be sent commands.
import { z } from 'zod';
import type { Params } from '../../command-params.ts';
import type { Fault, Report } from '../../records.ts';

export const controlSchema = z.object({
  type: z.enum(['switch', 'number', 'choice']).describe('A switch takes 1 and 0, true and false, or ON and OFF'),
  min: z.number().optional(),
  max: z.number().optional(),
  step: z.number().optional(),
  choices: z
    .array(z.union([z.string(), z.number(), z.boolean()]))
    .optional()
    .describe("For a switch, the device's own words for off and on"),
  duration: z.number().optional().describe('Seconds that it may take to get there'),
});
/** How a metric can be set. */
export type Control = z.output<typeof controlSchema>;

/** A switch's is 1 or 0. */
export type SetValue = string | number | boolean;

export const SWITCH: Control = { type: 'switch' };
export const NUMBER: Control = { type: 'number' };
export const wholeNumbers = (min: number, max: number): Control => ({ type: 'number', min, max, step: 1 });
export const PERCENT = wholeNumbers(0, 100);
export const MOVING = { duration: 120 };
export const POSITION: Control = { ...PERCENT, ...MOVING };

/** An MQTT message. Its topic is what follows the prefix, without the slash between. */
export interface Publication {
  topic: string;
  text: string;
}

export type Answer = Pick<Report, 'status' | 'result' | 'error'>;

/** A command as firmware gets it, and how to tell what became of it. With neither `expected` nor `answerIn`, nothing does. */
export interface Request extends Publication {
  /** It has succeeded once the device reports this. */
  expected?: [metric: string, value: SetValue];
  /** Changes nothing, and makes the device report its state. */
  query?: Publication;
  /** What a message says of it, beside any readings. */
  answerIn?(message: Publication): Answer | undefined;
}

export interface Destination {
  prefix: string;
  /** What the firmware has given as its `address`, or else the device's name. */
  address: string;
  /** The command's number, for firmware that repeats one in its answer. */
  id: number;
}

export interface Setter {
  control: Control;
  request(value: SetValue, to: Destination): Request;
}

export interface Commands {
  /** Undefined if the metric cannot be set. */
  setterOf?(metric: string, announced: Control | undefined): Setter | undefined;
  raw: {
    description: string;
    /** A JSON Schema. */
    params: Record<string, unknown>;
    request(params: Params, to: Destination): Request;
  };
}

export const paramsSchema = (properties: Record<string, object>, ...required: string[]): Record<string, unknown> => ({
  type: 'object',
  properties,
  required,
  additionalProperties: false,
});

/** For firmware that gives no answer to such a message. */
export const rawMessage = (topic: object): Commands['raw'] => ({
  description: 'Publish a message under the prefix. It gets no answer, and so ends as unknown',
  params: paramsSchema(
    {
      topic: { type: 'string', minLength: 1, ...topic },
      payload: { description: 'A text as it is, and all else as JSON' },
    },
    'topic',
    'payload',
  ),
  request: ({ topic, payload }) => ({
    topic: topic as string,
    text: typeof payload === 'string' ? payload : JSON.stringify(payload),
  }),
});

export function firmwareFault(name: string, description: string, code: Fault['code'] = name): Fault {
  return { code, name, description: description.slice(0, 1024) };
}

export const refused = (description: string, code?: number): Answer => ({
  status: 'failed',
  error: firmwareFault('REFUSED', description, code),
});

const MAX_CHOICES = 256;
const MAX_CHOICE_LENGTH = 256;

const isChoice = (value: unknown): value is SetValue =>
  typeof value === 'string' ? value.length <= MAX_CHOICE_LENGTH : typeof value === 'boolean' || Number.isFinite(value);

/** Of what a device has announced, only what makes sense is kept. */
export const announcedChoices = (given: unknown[]): Control => ({
  type: 'choice',
  choices: given.filter(isChoice).slice(0, MAX_CHOICES),
});

export function announcedRange(...given: [min: unknown, max: unknown, step: unknown]): Control {
  const [min, max, step] = given.map((value) => (Number.isFinite(value) ? (value as number) : undefined));
  return { type: 'number', min, max, step: step && step > 0 ? step : undefined };
}
