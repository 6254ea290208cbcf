import pg from 'pg';

// A pg client tells of a lost connection twice: its query fails, which is where that is handled, and it emits
// `error`, which ends the process if nobody listens. BullMQ's and the pool's clients have moments without a
// listener, and offer no way to add one in time. So every client gets one before it connects.
const { connect } = pg.Client.prototype;
pg.Client.prototype.connect = function (this: pg.Client, ...given: Parameters<typeof connect>) {
  this.on('error', () => {});
  return connect.apply(this, given);
} as typeof connect;
