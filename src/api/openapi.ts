import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import { jsonSchemaTransform } from 'fastify-type-provider-zod';
import { VERSION } from '../platform/package.ts';
import { SESSION_COOKIE } from './cookies.ts';
import type { Api } from './route.ts';

const PROBLEM = {
  description: 'Problem details (RFC 9457)',
  content: {
    'application/problem+json': {
      schema: {
        type: 'object',
        properties: { title: { type: 'string' }, status: { type: 'integer' }, detail: { type: 'string' } },
      },
    },
  },
};

/** Must come before the routes it is to describe. The page's files are served from here, so it works offline. */
export async function describeApi(api: Api): Promise<void> {
  await api.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Wireloom', version: VERSION, license: { name: 'MIT', identifier: 'MIT' } },
      components: {
        securitySchemes: {
          key: { type: 'http', scheme: 'bearer' },
          session: { type: 'apiKey', in: 'cookie', name: SESSION_COOKIE },
        },
      },
      security: [{ key: [] }, { session: [] }],
    },
    transform(input) {
      const { schema, url } = jsonSchemaTransform(input);
      return {
        url,
        schema: {
          ...schema,
          response: { ...(schema?.response ?? { '2XX': { description: 'Done', type: 'null' } }), default: PROBLEM },
        },
      };
    },
  });
  await api.register(async (pages) => {
    pages.addHook('onRoute', (options) => {
      options.config = { ...options.config, role: 'open' };
    });
    pages.get('/api/v1/openapi.json', { schema: { hide: true } }, async () => api.swagger());
    await pages.register(swaggerUi, {
      routePrefix: '/docs',
      staticCSP: false,
      theme: { title: 'Wireloom API' },
      uiConfig: { layout: 'BaseLayout' },
    });
  });
}
