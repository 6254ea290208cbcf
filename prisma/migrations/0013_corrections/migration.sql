CREATE TABLE "correction" (
    "id" SERIAL NOT NULL,
    "action" TEXT NOT NULL,
    "device_id" TEXT,
    "gateway_id" TEXT,
    "settings" JSONB NOT NULL,
    "readings" BIGINT NOT NULL,
    "reason" TEXT,
    "author" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "undone_at" TIMESTAMPTZ(3),
    "undone_by" TEXT,
    "expired" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "correction_pkey" PRIMARY KEY ("id"),
    CONSTRAINT "correction_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE,
    CONSTRAINT "correction_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE INDEX "correction_device_id_idx" ON "correction"("device_id");
CREATE INDEX "correction_gateway_id_idx" ON "correction"("gateway_id");

CREATE TABLE "undo_block" (
    "id" BIGSERIAL NOT NULL,
    "correction_id" INTEGER NOT NULL,
    "side" INTEGER NOT NULL,
    "first_time" TIMESTAMPTZ NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "series_id" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "encoding" INTEGER NOT NULL,
    "device_id" TEXT NOT NULL,
    "bits" BYTEA NOT NULL,
    "numbers" DOUBLE PRECISION[],
    "texts" TEXT[]
);
CREATE INDEX "undo_block_series_id_side_last_time_idx" ON "undo_block"("series_id", "side", "last_time");
CREATE INDEX "undo_block_correction_id_idx" ON "undo_block"("correction_id");

CREATE TABLE "overwrite" (
    "id" BIGSERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "series_id" INTEGER NOT NULL,
    "time" DOUBLE PRECISION NOT NULL,
    "nanos" INTEGER NOT NULL,

    CONSTRAINT "overwrite_pkey" PRIMARY KEY ("id")
);

ALTER TABLE "alarm" ADD COLUMN "changed_by" INTEGER[];

CREATE TABLE "meter_change" (
    "id" UUID NOT NULL,
    "device_id" TEXT NOT NULL,
    "metric" TEXT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "old_final" DOUBLE PRECISION NOT NULL,
    "new_start" DOUBLE PRECISION NOT NULL,
    "reason" TEXT,
    "author" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "meter_change_pkey" PRIMARY KEY ("id"),
    CONSTRAINT "meter_change_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE UNIQUE INDEX "meter_change_device_id_metric_time_key" ON "meter_change"("device_id", "metric", "time");

CREATE TABLE "calculation" (
    "id" UUID NOT NULL,
    "revision" SERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "metric" TEXT NOT NULL,
    "settings" JSONB NOT NULL,
    "series" JSONB NOT NULL,
    "backlog" JSONB,
    "due_at" TIMESTAMPTZ(3),
    "created_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "calculation_pkey" PRIMARY KEY ("id"),
    CONSTRAINT "calculation_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE UNIQUE INDEX "calculation_device_id_metric_key" ON "calculation"("device_id", "metric");

ALTER TABLE "head" ADD COLUMN "watched" INTEGER[];

CREATE TABLE "series_change" (
    "id" BIGSERIAL NOT NULL,
    "live" BOOLEAN NOT NULL,
    "spans" DOUBLE PRECISION[],

    CONSTRAINT "series_change_pkey" PRIMARY KEY ("id")
);
