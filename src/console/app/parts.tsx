import type { ComponentChildren, JSX } from 'preact';
import { amend, href } from './address.ts';
import * as format from './format.ts';
import type { Resource } from './resource.ts';
import type { Page } from './types.ts';

export type Tone = 'good' | 'bad' | 'warn' | 'busy' | 'plain';
type Children = { children?: ComponentChildren };

export const Brand = (): JSX.Element => (
  <a class="brand" href="#/">
    <img src="console/icon.svg" alt="" width="24" height="24" />
    Wireloom
  </a>
);

export const Badge = ({ tone, children }: { tone: Tone } & Children): JSX.Element => (
  <span class={`badge ${tone}`}>{children}</span>
);

export const Presence = ({ online }: { online: boolean }): JSX.Element => (
  <Badge tone={online ? 'good' : 'plain'}>{online ? 'online' : 'offline'}</Badge>
);

export const Empty = ({ children }: Children): JSX.Element => <p class="empty">{children}</p>;

export function Notice({ tone, children }: { tone: Tone } & Children): JSX.Element | null {
  return children ? (
    <p class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      {children}
    </p>
  ) : null;
}

export const Failure = ({ children }: { children?: string }): JSX.Element => (
  <Notice tone="bad">{children && format.sentence(children)}</Notice>
);

export const Tags = ({ of }: { of: { tags: string[] } }): JSX.Element => (
  <>
    {of.tags.map((tag) => (
      <span key={tag} class="tag">
        {tag}
      </span>
    ))}
  </>
);

export const Warnings = ({ of }: { of: { warnings: string[] } }): JSX.Element => (
  <>
    {of.warnings.map((warning) => (
      <Notice key={warning} tone="warn">
        {format.sentence(warning)}
      </Notice>
    ))}
  </>
);

export function Card({ title, aside, children }: { title: string; aside?: ComponentChildren } & Children): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

/** Shows that a resource is loading or has failed, until there is something to show. */
export function Loaded<Data>({
  from,
  children,
}: {
  from: Resource<Data>;
  children(data: Data): ComponentChildren;
}): JSX.Element {
  if (from.data) return <>{children(from.data)}</>;
  return from.error ? <Failure>{from.error}</Failure> : <p class="empty loading">Loading…</p>;
}

export type Row = [key: string, ...cells: ComponentChildren[]];

interface TableProps {
  head: string[];
  rows: Row[];
  empty: string;
  name?: string;
}

/** On a narrow screen each row becomes a block, where the cells carry their headings. */
export function Table({ head, rows, empty, name }: TableProps): JSX.Element {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  return (
    <table class={name}>
      <thead>
        <tr>
          {head.map((title) => (
            <th key={title} scope="col">
              {title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map(([key, ...cells]) => (
          <tr key={key}>
            {head.map((title, column) => (
              <td key={title} data-title={title}>
                {cells[column] ? <div>{cells[column]}</div> : null}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** One page of a list, whose cursor is kept in the address. */
export function PagedTable<Item>({
  from,
  cursor,
  row,
  ...table
}: Omit<TableProps, 'rows'> & {
  from: Resource<Page<Item>>;
  cursor?: string;
  row(item: Item): Row;
}): JSX.Element {
  return (
    <Loaded from={from}>
      {({ items, next }) => (
        <>
          <Table {...table} rows={items.map(row)} />
          {(cursor || next) && (
            <footer class="row">
              <button type="button" disabled={!cursor} onClick={() => amend({ cursor: undefined })}>
                First page
              </button>
              <button type="button" disabled={!next} onClick={() => amend({ cursor: next ?? undefined })}>
                Next page
              </button>
            </footer>
          )}
        </>
      )}
    </Loaded>
  );
}

export const NameField = ({
  example,
  first,
  disabled,
}: {
  example: string;
  first?: string;
  disabled?: boolean;
}): JSX.Element => (
  <label>
    Name
    <input
      name="id"
      required
      pattern="[A-Za-z0-9_\-]{1,64}"
      title="Letters, digits, _ and -"
      placeholder={example}
      defaultValue={first}
      disabled={disabled}
    />
  </label>
);

interface CheckProps extends Children {
  name?: string;
  checked?: boolean;
  defaultChecked?: boolean;
  disabled?: boolean;
  onChange?(): void;
}

export const Check = ({ children, ...input }: CheckProps): JSX.Element => (
  <label class="check">
    <input type="checkbox" {...input} />
    {children}
  </label>
);

export const Suggestions = ({ id, of = [] }: { id: string; of?: string[] }): JSX.Element => (
  <datalist id={id}>
    {of.map((value) => (
      <option key={value} value={value} />
    ))}
  </datalist>
);

/** The pages below `path`, by the step that leads to each. One whose title is false is left out. */
export function Tabs({
  label,
  path,
  titles,
  current,
}: {
  label: string;
  path: string[];
  titles: Record<string, ComponentChildren>;
  current: string;
}): JSX.Element {
  return (
    <nav class="tabs" aria-label={label}>
      {Object.entries(titles)
        .filter(([, title]) => title)
        .map(([name, title]) => (
          <a key={name} href={href(name ? [...path, name] : path)} aria-current={name === current && 'page'}>
            {title}
          </a>
        ))}
    </nav>
  );
}

export function Figures({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="figures">
      {Object.entries(of).map(([name, figure]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Choice({
  label,
  options,
  chosen,
  choose,
}: {
  label: string;
  options: string[];
  chosen?: string;
  choose(option: string): void;
}): JSX.Element {
  return (
    <fieldset class="choice" aria-label={label}>
      {options.map((option) => (
        <button key={option} type="button" aria-pressed={option === chosen} onClick={() => choose(option)}>
          {option}
        </button>
      ))}
    </fieldset>
  );
}

export function Heading({
  title,
  facts,
  children,
}: { title: string; facts?: ComponentChildren } & Children): JSX.Element {
  document.title = `${title} · Wireloom`;
  return (
    <div class="heading">
      <div class="row">
        <h1>{title}</h1>
        {children}
      </div>
      {facts && <p class="facts">{facts}</p>}
    </div>
  );
}

/** A form's submit handler that gets its fields as text. */
export function onFields(
  handle: (fields: Record<string, string>, form: HTMLFormElement) => void,
): (event: SubmitEvent) => void {
  return (event) => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    handle(Object.fromEntries(new FormData(form)) as Record<string, string>, form);
  };
}
