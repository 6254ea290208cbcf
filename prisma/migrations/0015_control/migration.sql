ALTER TABLE "device" ADD COLUMN "address" TEXT, ADD COLUMN "controls" JSONB NOT NULL DEFAULT '{}',
  ADD COLUMN "optimistic" BOOLEAN;
ALTER TABLE "gateway" ADD COLUMN "optimistic" BOOLEAN;

-- A hub's name that was no valid id became the label, and its hash ends the id.
UPDATE device SET address = label
WHERE format = 'zigbee2mqtt' AND right(id, 10) = left(encode(sha256(convert_to(label, 'UTF8')), 'hex'), 10);

CREATE TABLE "command_batch" (
    "id" UUID NOT NULL,
    "n" BIGSERIAL NOT NULL,
    "settings" JSONB NOT NULL,
    "requested_by" TEXT NOT NULL,
    "idempotency_key" TEXT,
    "customer_id" TEXT,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "expires_at" TIMESTAMPTZ(3) NOT NULL,
    "due_at" TIMESTAMPTZ(3),
    "position" BIGINT NOT NULL DEFAULT 0,
    "stopped" TEXT,
    "finished_at" TIMESTAMPTZ(3),

    CONSTRAINT "command_batch_pkey" PRIMARY KEY ("id")
);
CREATE UNIQUE INDEX "command_batch_n_key" ON "command_batch"("n");
CREATE INDEX "command_batch_customer_id_n_idx" ON "command_batch"("customer_id", "n");
CREATE INDEX "command_batch_idempotency_key_idx" ON "command_batch"("idempotency_key");
CREATE INDEX "command_batch_due_at_idx" ON "command_batch"("due_at");
ALTER TABLE "command_batch" ADD CONSTRAINT "command_batch_customer_id_fkey" FOREIGN KEY ("customer_id") REFERENCES "customer_account"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "command" ADD COLUMN "at" TIMESTAMPTZ(3), ADD COLUMN "queried_at" TIMESTAMPTZ(3),
  ADD COLUMN "batch_id" UUID, ADD COLUMN "limited" BOOLEAN NOT NULL DEFAULT false;
CREATE INDEX "command_batch_id_status_n_idx" ON "command"("batch_id", "status", "n");
CREATE INDEX "command_created_at_idx" ON "command"("created_at");
CREATE INDEX command_awaited ON command (given_up_at) WHERE status IN ('sent', 'acknowledged', 'unknown');
CREATE INDEX command_swept ON command (device_id) WHERE open AND (batch_id IS NULL OR status <> 'queued');
ALTER TABLE "command" ADD CONSTRAINT "command_batch_id_fkey" FOREIGN KEY ("batch_id") REFERENCES "command_batch"("id") ON DELETE SET NULL ON UPDATE CASCADE;

CREATE TABLE "schedule" (
    "id" TEXT NOT NULL,
    "settings" JSONB NOT NULL,
    "author" JSONB NOT NULL,
    "customer_id" TEXT,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "planned_at" TIMESTAMPTZ(3) NOT NULL,
    "next_at" TIMESTAMPTZ(3),

    CONSTRAINT "schedule_pkey" PRIMARY KEY ("id")
);
CREATE INDEX "schedule_next_at_idx" ON "schedule"("next_at");
ALTER TABLE "schedule" ADD CONSTRAINT "schedule_customer_id_fkey" FOREIGN KEY ("customer_id") REFERENCES "customer_account"("id") ON DELETE RESTRICT ON UPDATE CASCADE;

CREATE TABLE "schedule_run" (
    "schedule_id" TEXT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "status" TEXT NOT NULL,
    "reason" TEXT,
    "batch_id" UUID,
    "notification_ids" UUID[],

    CONSTRAINT "schedule_run_pkey" PRIMARY KEY ("schedule_id", "time")
);
ALTER TABLE "schedule_run" ADD CONSTRAINT "schedule_run_schedule_id_fkey" FOREIGN KEY ("schedule_id") REFERENCES "schedule"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "alarm_rule" ADD COLUMN "actions" JSONB, ADD COLUMN "author" JSONB, ADD COLUMN "remind_every" TEXT;
ALTER TABLE "alarm" ADD COLUMN "reminded_at" TIMESTAMPTZ(3);
ALTER TABLE "alarm_notification" ALTER COLUMN "alarm_id" DROP NOT NULL;

CREATE TABLE "alarm_action" (
    "n" BIGSERIAL NOT NULL,
    "alarm_id" UUID NOT NULL,
    "event" TEXT NOT NULL,
    "rule_id" TEXT NOT NULL,
    "device_id" TEXT NOT NULL,
    "status" TEXT NOT NULL,
    "reason" TEXT,
    "command_id" UUID,
    "happened_at" TIMESTAMPTZ(3) NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "due_at" TIMESTAMPTZ(3),
    "done_at" TIMESTAMPTZ(3),

    CONSTRAINT "alarm_action_pkey" PRIMARY KEY ("n")
);
CREATE UNIQUE INDEX "alarm_action_alarm_id_event_key" ON "alarm_action"("alarm_id", "event");
CREATE INDEX "alarm_action_due_at_idx" ON "alarm_action"("due_at");
CREATE INDEX "alarm_action_rule_id_device_id_done_at_idx" ON "alarm_action"("rule_id", "device_id", "done_at");
CREATE INDEX "alarm_action_rule_id_status_done_at_idx" ON "alarm_action"("rule_id", "status", "done_at");
ALTER TABLE "alarm_action" ADD CONSTRAINT "alarm_action_alarm_id_fkey" FOREIGN KEY ("alarm_id") REFERENCES "alarm"("id") ON DELETE CASCADE ON UPDATE CASCADE;
