import { startAlarmWorker } from '../../workers/alarm-worker.ts';
import { startCalculationWorker } from '../../workers/calculation-worker.ts';
import { startCommandWorker } from '../../workers/command-worker.ts';
import { startCompaction } from '../../workers/compaction.ts';
import { startHousekeeping } from '../../workers/housekeeping.ts';
import { startRecovery } from '../../workers/recovery.ts';
import { startStoreWorker } from '../../workers/store-worker.ts';
import { supplyLogins } from '../access/logins/broker-logins.ts';
import { Evaluator } from '../alarms/evaluate/evaluator.ts';
import { Notifier } from '../alarms/notify/notifier.ts';
import { messageOf } from '../base/errors.ts';
import { Calculator } from '../calculations/calculator.ts';
import { Dispatcher } from '../commands/dispatcher.ts';
import { deliverPasswords } from '../devices/deliver-passwords.ts';
import { deliverVersions } from '../devices/remote-config/deliver.ts';
import { arrivalOf } from '../ingest/receive/job.ts';
import { Acknowledger } from '../ingest/store/acknowledger.ts';
import type { Broker } from '../platform/broker/broker.ts';
import { repeat } from '../platform/timing.ts';
import type { Services } from './services.ts';

const DELIVER_MS = 1000;

function startAlarms(services: Services): ReturnType<typeof startAlarmWorker> {
  const { db, clock, settings, storeQueues, deliveryQueue, requests, metrics, warn } = services;
  const complain = (error: unknown): void => warn(`alarms: ${messageOf(error)}`);
  const evaluator = new Evaluator({
    db,
    clock,
    waitMs: settings.waits.lateData,
    async oldestQueued() {
      const heads = await Promise.all(Object.values(storeQueues).map((queue) => queue.heads()));
      return Math.min(...heads.flat().map((job) => arrivalOf(job) ?? Infinity));
    },
    requestStatus: (gateway) => void requests.all(gateway).catch(complain),
  });
  const notifier = new Notifier(services, (target, { delivered, error }) => {
    metrics.notifications.inc({ outcome: delivered ? 'delivered' : 'failed' });
    if (error) warn(`target ${target}: ${error}`);
  });
  const countRaised = ({ raised }: { raised: string[] }): void => {
    for (const severity of raised) metrics.alarms.inc({ severity });
  };
  return startAlarmWorker(deliveryQueue, evaluator, notifier, countRaised, complain);
}

/** The `worker` role. */
export async function startWorkers(services: Services, broker: Broker): Promise<void> {
  const { db, clock, vault, settings, queues, storeQueues, store, requests, logins, metrics, complain, onStop } =
    services;
  const acknowledger = new Acknowledger(broker);
  onStop(() => queues.stopWorking().finally(() => acknowledger.flush()));
  await startStoreWorker(storeQueues, store, clock, acknowledger, (ms) => metrics.commitLag.observe(ms / 1000));
  onStop(await startCommandWorker(services, new Dispatcher({ db, clock, broker, requests }), complain));
  onStop(await startAlarms(services));
  onStop(startCalculationWorker(new Calculator(db, clock), complain));
  onStop(startRecovery({ ...services, storeQueues: Object.values(storeQueues) }, complain));
  onStop(repeat(DELIVER_MS, () => deliverVersions(db, vault, requests), complain));
  onStop(repeat(DELIVER_MS, () => deliverPasswords(logins, requests), complain));
  if (settings.mqttUrl) onStop(supplyLogins(services, complain));
  onStop(startHousekeeping(db, clock, complain));
  onStop(startCompaction(services, complain));
}
