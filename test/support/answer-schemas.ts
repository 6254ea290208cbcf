// Every answer that a test gets is held to the schema that the OpenAPI document gives for it.
import { Ajv2020 } from 'ajv/dist/2020.js';

const ajv = new Ajv2020({ strict: false, validateFormats: false });
let routes;

async function loadRoutes(url: string) {
  const { paths } = await (await fetch(`${url}/api/v1/openapi.json`)).json();
  return Object.entries(paths)
    .map(([path, methods]) => ({ path, pattern: new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}/?$`), methods }))
    .sort((a, b) => a.path.split('{').length - b.path.split('{').length);
}

/** `body` is the parsed JSON. */
export async function checkAnswer(url: string, method: string, response: Response, body: unknown) {
  routes ??= await loadRoutes(url);
  const [{ pathname }, verb] = [new URL(response.url), method.toLowerCase()];
  const route = routes.find(({ pattern, methods }) => pattern.test(pathname) && methods[verb]);
  if (!route) return;
  const { responses } = route.methods[verb];
  const described = responses[response.status] ?? (response.ok ? undefined : responses.default);
  const schema = described?.content?.[response.headers.get('content-type').split(';')[0]]?.schema;
  if (schema && ajv.validate(schema, body)) return;
  const problem = schema ? `${ajv.errorsText()} ${JSON.stringify(ajv.errors[0].params)}` : 'it has no schema';
  throw new Error(`the answer ${response.status} to ${method} ${route.path} is not as described: ${problem}`);
}
