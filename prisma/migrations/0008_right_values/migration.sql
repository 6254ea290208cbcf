-- The series that a sensor has taken, where that is named for a place in a message.
CREATE TABLE "series_sensor" (
    "series_id" INTEGER NOT NULL,
    "device_id" TEXT NOT NULL,
    "sensor" TEXT NOT NULL,

    CONSTRAINT "series_sensor_pkey" PRIMARY KEY ("series_id")
);

CREATE UNIQUE INDEX "series_sensor_device_id_sensor_key" ON "series_sensor"("device_id", "sensor");

ALTER TABLE "series_sensor" ADD CONSTRAINT "series_sensor_series_id_fkey" FOREIGN KEY ("series_id") REFERENCES "series"("id") ON DELETE CASCADE ON UPDATE CASCADE;

-- What a Shelly works out by its user's formula has no unit that is known.
UPDATE device SET units = units - ARRAY(SELECT key FROM jsonb_object_keys(units) key WHERE key ~ '\.x(voltage|freq)$')
WHERE format = 'shelly';

-- When the next reading is due that was stored ahead of its time.
ALTER TABLE "series_total" ADD COLUMN "due_at" TIMESTAMPTZ;

CREATE INDEX "series_total_due_at_idx" ON "series_total"("due_at") WHERE due_at IS NOT NULL;

-- A latest value that lies in the future gives way to the last one whose time has come.
UPDATE series_total SET end_time = last_time, due_at = now() - interval '2 days' WHERE last_time > now() + interval '2 s';

CREATE OR REPLACE VIEW reporting.latest AS
SELECT t.last_time AS time, s.device_id AS device, s.metric, t.last_value AS value, t.last_text AS text, d.units ->> s.metric AS unit
FROM series_total t JOIN series s ON s.id = t.series_id JOIN device d ON d.id = s.device_id
WHERE t.due_at IS NULL OR t.last_time < t.due_at;

ALTER TABLE "alarm_target" ADD COLUMN "not_before" TIMESTAMPTZ(3), ADD COLUMN "disabled" TEXT;

ALTER TABLE "alarm_notification" ADD COLUMN "done_with" TEXT[] NOT NULL DEFAULT '{}', ADD COLUMN "retry_at" TIMESTAMPTZ(3);
