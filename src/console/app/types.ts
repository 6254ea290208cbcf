// What the console uses of the REST API's answers.

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

export type Params = Record<string, unknown>;

export interface Me {
  name: string;
  role: 'read' | 'operate' | 'admin';
}

export interface Fault {
  code: number | string;
  name: string;
  description: string;
}

export interface Schema {
  type?: string;
  title?: string;
  description?: string;
  enum?: unknown[];
  anyOf?: Schema[];
  default?: unknown;
  minimum?: number;
  maximum?: number;
  properties?: Record<string, Schema>;
  required?: string[];
}

export interface Offer {
  name: string;
  description: string;
  params: Schema;
  duration?: number;
  instructions?: string;
}

export interface Latest {
  time: string;
  value: number | string;
  unit: string | null;
}

export interface Device {
  id: string;
  gateway: string | null;
  label: string | null;
  tags: string[];
  driver: string | null;
  link: string | null;
  online: boolean;
  lastSeen: string | null;
  silenceLimit: number;
  latest: Record<string, Latest>;
  commands: Offer[];
  settings: Record<string, { desired: Params; applied: Params | null; error: Fault | null }>;
  needs: string[];
  errorCount: number;
}

export interface Counters
  extends Record<
    | 'framesOk'
    | 'framesRejected'
    | 'framesUnmatched'
    | 'noiseBytes'
    | 'bytesIn'
    | 'timeouts'
    | 'reopenings'
    | 'errorRate',
    number
  > {
  rejected: Record<string, number>;
}

export interface Link {
  name: string;
  driver: string;
  address: string;
  state: 'open' | 'closed';
  error: string | null;
  counters: Counters;
}

export interface Gateway {
  id: string;
  online: boolean;
  lastSeen: string | null;
  version: string | null;
  clockSkewMs: number | null;
  spool: { records: number; bytes: number; ageSeconds: number } | null;
  links: Link[];
  devices: number;
  lostRecords: number;
}

export interface Command {
  id: string;
  name: string;
  params: Params;
  status: string;
  result: unknown;
  error: Fault | null;
  attempts: number;
  history: { status: string; time: string }[];
  requestedBy: string;
  createdAt: string;
}

export interface Series extends Page<{ time: string; min: number; max: number; avg: number }> {
  bucket: string;
}
