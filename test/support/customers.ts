import { expect } from 'vitest';
import { Api } from './api.ts';
import { uniqueName } from './backend.ts';

export const PASSWORD = 'correct horse battery';

/** A customer, and the backend as its admin key sees it. Its targets may reach the tests' receivers. */
export async function addCustomer(backend, id = uniqueName('firm'), settings = { privateTargets: true }) {
  await backend.api.post('/customers', { id, ...settings });
  const { key } = await backend.api.post('/keys', { name: `key of ${id}`, role: 'admin', customer: id });
  return { ...backend, id, api: new Api(backend.api.url, key) };
}

export const twoCustomers = (backend) => Promise.all([addCustomer(backend), addCustomer(backend)]);
export const ids = async (client, path) => (await client.all(path)).map(({ id }) => id);

export const tokenOf = ({ invitation }) => new URL(invitation).hash.replace('#invitation=', '');

/** A client that has no key, and keeps its cookie as a browser does. */
export const visitor = (url, headers = {}) => new Api(url, null, undefined, { ...headers });

/** A user who has set a password. `signIn` gives a client with a session. */
export async function addUser({ api }, rights = {}, email = `${uniqueName('person')}@example.com`) {
  const user = await api.post('/users', { email, role: 'admin', ...rights });
  await visitor(api.url).post('/invitation/accept', { token: tokenOf(user), password: PASSWORD });
  async function signIn(more = {}) {
    const client = visitor(api.url);
    await client.post('/session', { email, password: PASSWORD, ...more });
    return client;
  }
  return { ...user, signIn };
}

export async function expectStatus(status, api, method, path, body?) {
  const answer = await api.request(method, path, body);
  expect([method, path, answer.status, answer.body.detail]).toEqual([method, path, status, answer.body.detail]);
  return answer.body;
}
