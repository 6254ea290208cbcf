CREATE TABLE "alarm_rule" (
    "id" TEXT NOT NULL,
    "revision" SERIAL NOT NULL,
    "scope" JSONB NOT NULL,
    "condition" JSONB NOT NULL,
    "severity" TEXT NOT NULL,
    "notify" TEXT[],
    "muted_until" TIMESTAMPTZ(3),
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "alarm_rule_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "alarm_target" (
    "id" TEXT NOT NULL,
    "settings" JSONB NOT NULL,
    "secret" TEXT,
    "busy_until" TIMESTAMPTZ(3),
    "retry_at" TIMESTAMPTZ(3),
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "alarm_target_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "alarm" (
    "id" UUID NOT NULL,
    "rule_id" TEXT NOT NULL,
    "revision" INTEGER NOT NULL,
    "kind" TEXT NOT NULL,
    "device_id" TEXT,
    "gateway_id" TEXT,
    "condition" JSONB NOT NULL,
    "severity" TEXT NOT NULL,
    "started_at" TIMESTAMPTZ(3) NOT NULL,
    "ended_at" TIMESTAMPTZ(3),
    "end_reason" TEXT,
    "raised_at" TIMESTAMPTZ(3) NOT NULL,
    "past" BOOLEAN NOT NULL,
    "last_at" TIMESTAMPTZ(3) NOT NULL,
    "worst" JSONB,
    "count" BIGINT,
    "acknowledged_at" TIMESTAMPTZ(3),
    "acknowledged_by" TEXT,

    CONSTRAINT "alarm_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "alarm_notification" (
    "id" UUID NOT NULL,
    "n" BIGSERIAL NOT NULL,
    "alarm_id" UUID NOT NULL,
    "target_id" TEXT NOT NULL,
    "event" TEXT NOT NULL,
    "facts" JSONB NOT NULL,
    "status" TEXT NOT NULL,
    "message_id" UUID,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "error" TEXT,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "finished_at" TIMESTAMPTZ(3),

    CONSTRAINT "alarm_notification_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "alarm_news" (
    "id" BIGSERIAL NOT NULL,
    "spans" BYTEA NOT NULL,
    "errors" JSONB NOT NULL,
    "gaps" BIGINT[],
    "spools" JSONB,

    CONSTRAINT "alarm_news_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "alarm_watch" (
    "revision" INTEGER NOT NULL,
    "subject" TEXT NOT NULL,
    "device_id" TEXT,
    "gateway_id" TEXT,
    "state" JSONB NOT NULL,
    "due_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "alarm_watch_pkey" PRIMARY KEY ("revision","subject")
);

CREATE TABLE "alarm_desk" (
    "id" BOOLEAN NOT NULL DEFAULT true,
    "version" INTEGER NOT NULL,

    CONSTRAINT "alarm_desk_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "listening" (
    "role" TEXT NOT NULL,
    "since" TIMESTAMPTZ(3) NOT NULL,
    "until" TIMESTAMPTZ(3) NOT NULL,
    "settled_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "listening_pkey" PRIMARY KEY ("role")
);

CREATE INDEX "alarm_started_at_id_idx" ON "alarm"("started_at", "id");

CREATE INDEX "alarm_ended_at_idx" ON "alarm"("ended_at");

CREATE INDEX "alarm_device_id_ended_at_idx" ON "alarm"("device_id", "ended_at");

CREATE INDEX "alarm_gateway_id_ended_at_idx" ON "alarm"("gateway_id", "ended_at");

CREATE INDEX "alarm_notification_alarm_id_idx" ON "alarm_notification"("alarm_id");

CREATE INDEX "alarm_notification_status_target_id_n_idx" ON "alarm_notification"("status", "target_id", "n");

ALTER TABLE "alarm" ADD CONSTRAINT "alarm_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "alarm" ADD CONSTRAINT "alarm_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "alarm_notification" ADD CONSTRAINT "alarm_notification_alarm_id_fkey" FOREIGN KEY ("alarm_id") REFERENCES "alarm"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "alarm_watch" ADD CONSTRAINT "alarm_watch_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "alarm_watch" ADD CONSTRAINT "alarm_watch_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

-- It is read back within a second, so compressing it would only cost.
ALTER TABLE "alarm_news" ALTER COLUMN "spans" SET STORAGE EXTERNAL;

CREATE VIEW reporting.alarms AS
SELECT started_at AS time, ended_at, id, rule_id AS rule, kind, device_id AS device, gateway_id AS gateway,
  condition ->> 'metric' AS metric, severity, ended_at IS NULL AS active, end_reason,
  CASE jsonb_typeof(worst) WHEN 'number' THEN worst::float8 END AS worst, count, raised_at, acknowledged_at, acknowledged_by
FROM alarm;

CREATE VIEW reporting.notifications AS
SELECT created_at AS time, id, alarm_id AS alarm, target_id AS target, event, status, attempts, error, finished_at
FROM alarm_notification;
