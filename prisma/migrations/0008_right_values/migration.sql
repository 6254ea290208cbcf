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
