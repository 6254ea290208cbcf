CREATE TABLE "config_version" (
    "gateway_id" TEXT NOT NULL,
    "version" INTEGER NOT NULL,
    "yaml" TEXT NOT NULL,
    "digest" TEXT NOT NULL,
    "author" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "restores" INTEGER,
    "applied_at" TIMESTAMPTZ(3),

    CONSTRAINT "config_version_pkey" PRIMARY KEY ("gateway_id", "version")
);

CREATE TABLE "config_report" (
    "gateway_id" TEXT NOT NULL,
    "report" JSONB NOT NULL,
    "yaml" TEXT,
    "yaml_digest" TEXT,
    "asked_at" TIMESTAMPTZ(3),
    "asks" INTEGER NOT NULL DEFAULT 0,

    CONSTRAINT "config_report_pkey" PRIMARY KEY ("gateway_id")
);

ALTER TABLE "config_version" ADD CONSTRAINT "config_version_gateway_id_fkey"
    FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE "config_report" ADD CONSTRAINT "config_report_gateway_id_fkey"
    FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "gateway" ADD COLUMN "label" TEXT,
    ADD COLUMN "tags" TEXT[] DEFAULT ARRAY[]::TEXT[];
