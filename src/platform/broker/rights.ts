import { type Login, liesUnder, parseUpTopic, topicPrefix, topicRoot } from '../../contract/topics.ts';

export function mayPublish({ kind, name, format }: Login, topic: string): boolean {
  if (format !== 'wireloom') return liesUnder(topicPrefix(kind, name, format), topic);
  const target = parseUpTopic(topic);
  return target?.kind === kind && target.id === name;
}

export function maySubscribe(login: Login, filter: string): boolean {
  return login.format === 'wireloom' ? filter.startsWith(topicRoot(login.kind, login.name)) : mayPublish(login, filter);
}
