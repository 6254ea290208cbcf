import { EventSourceParserStream } from 'eventsource-parser/stream';
import { checkAnswer } from './answer-schemas.ts';
import { until } from './wait.ts';

export const ADMIN_KEY = 'key-of-the-tests';

/** A client of the REST API. */
export class Api {
  constructor(
    readonly url: string,
    readonly key = ADMIN_KEY,
    /** The benchmark has no time for it, and a released backend has other schemas. */
    readonly checksAnswers = Boolean(process.env.VITEST),
    /** Sent with each request. A cookie that an answer sets joins them. */
    readonly headers = {},
  ) {}

  get #sent() {
    return { ...(this.key && { authorization: `Bearer ${this.key}` }), ...this.headers };
  }

  async request(method: string, path: string, body?: unknown, headers = {}) {
    const raw = typeof body === 'string' || body instanceof Uint8Array;
    const response = await fetch(`${this.url}/api/v1${path}`, {
      method,
      headers: { ...this.#sent, ...headers },
      body: raw ? body : JSON.stringify(body),
    });
    for (const cookie of response.headers.getSetCookie()) this.headers.cookie = cookie.split(';')[0];
    const text = await response.text();
    const isJson = /[/+]json\b(?!l)/.test(response.headers.get('content-type') ?? '');
    const answer = isJson ? JSON.parse(text) : text;
    if (isJson && this.checksAnswers) await checkAnswer(this.url, method, response, answer);
    return { status: response.status, headers: response.headers, body: answer };
  }

  async ok(method: string, path: string, body?: unknown) {
    const answer = await this.request(method, path, body);
    if (answer.status >= 300) throw new Error(`${method} ${path}: ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }

  get = (path: string) => this.ok('GET', path);
  patch = (path: string, body?: unknown) => this.ok('PATCH', path, body);
  post = (path: string, body?: unknown) => this.ok('POST', path, body);

  /** The items of every page. */
  async all(path: string) {
    let page = await this.get(path);
    const items = page.items;
    while (page.next) {
      page = await this.get(`${path}${path.includes('?') ? '&' : '?'}cursor=${page.next}`);
      items.push(...page.items);
    }
    return items;
  }

  async values(device: string, metric?: string) {
    return (await this.all(`/devices/${device}/readings?limit=10000${metric ? `&metric=${metric}` : ''}`)).map(
      ({ value }) => value,
    );
  }

  /** Sends a command, and waits for its end. */
  command(device: string, name: string, params = {}, more = {}) {
    return this.post(`/devices/${device}/commands?wait=40`, { name, params, ...more });
  }

  /** Waits until what a path gives passes the check. */
  until(path: string, check = (_body) => true, limitMs?: number) {
    let body;
    const passes = async () => {
      body = await this.get(path);
      return check(body) && body;
    };
    return until(passes, limitMs).catch((cause) => {
      throw new Error(`${path} never passed ${check}; last it was ${JSON.stringify(body)?.slice(0, 2000)}`, { cause });
    });
  }

  async readiness() {
    return (await fetch(`${this.url}/readyz`)).json();
  }

  /** Gathers the live stream into an array. */
  async events(query = '') {
    const stop = new AbortController();
    const response = await fetch(`${this.url}/api/v1/events?${query}`, {
      headers: this.#sent,
      signal: stop.signal,
    });
    const stream = { events: [], ended: false, close: () => stop.abort() };
    const read = async () => {
      const events = response.body.pipeThrough(new TextDecoderStream()).pipeThrough(new EventSourceParserStream());
      for await (const { event, data } of events) stream.events.push({ type: event, ...JSON.parse(data) });
    };
    void read()
      .catch(() => {})
      .then(() => Object.assign(stream, { ended: true }));
    return stream;
  }
}
