// All that the package exports: the types that a driver module is written against.
export type { Answer, Command, Device, Driver, Exchange, Fault, Link, Timing } from './protocols/driver.ts';
export type { Framing, Scan } from './protocols/framing.ts';
