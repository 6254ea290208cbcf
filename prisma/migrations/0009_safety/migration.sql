-- The key that encrypts the secrets below, itself encrypted under each secret that may open it.
CREATE TABLE "vault" (
    "id" BOOLEAN NOT NULL DEFAULT true,
    "salt" TEXT NOT NULL,
    "keys" TEXT[] NOT NULL,

    CONSTRAINT "vault_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "authority" (
    "id" BOOLEAN NOT NULL DEFAULT true,
    "certificate" TEXT NOT NULL,
    "encrypted" TEXT NOT NULL,
    "names" TEXT[] NOT NULL DEFAULT '{}',
    "host" TEXT,

    CONSTRAINT "authority_pkey" PRIMARY KEY ("id")
);

-- The backend encrypts what is in the clear here, since only it has the key.
ALTER TABLE "alarm_target" ADD COLUMN "encrypted" TEXT;
UPDATE alarm_target SET settings = settings || jsonb_build_object('secret', secret) WHERE secret IS NOT NULL;
ALTER TABLE "alarm_target" DROP COLUMN "secret";

ALTER TABLE "login" ADD COLUMN "encrypted" TEXT, ADD COLUMN "next_encrypted" TEXT,
    ADD COLUMN "missing_at_broker" BOOLEAN NOT NULL DEFAULT false, ADD COLUMN "plain_at" TIMESTAMPTZ(3);
-- Workers look for the first each second, and /readyz for the second.
CREATE INDEX "login_offered_idx" ON "login"("name") WHERE next_encrypted IS NOT NULL;
CREATE INDEX "login_missing_idx" ON "login"("name") WHERE missing_at_broker;

ALTER TABLE "api_key" ADD COLUMN "plain_at" TIMESTAMPTZ(3);

CREATE TABLE "sql_reader" (
    "name" TEXT NOT NULL,
    "verifier" TEXT NOT NULL,

    CONSTRAINT "sql_reader_pkey" PRIMARY KEY ("name")
);

ALTER TABLE "gateway" ADD COLUMN "answers" TEXT[] NOT NULL DEFAULT '{}', ADD COLUMN "compared" TEXT,
    ADD COLUMN "kept_id" TEXT, ADD COLUMN "lost_kept_id" TEXT,
    ADD COLUMN "lost_from" TIMESTAMPTZ(3), ADD COLUMN "lost_to" TIMESTAMPTZ(3),
    ADD COLUMN "remote_config" BOOLEAN NOT NULL DEFAULT false;

ALTER TABLE "gap" ALTER COLUMN "gateway_id" DROP NOT NULL;

CREATE TABLE "heartbeat" (
    "id" BOOLEAN NOT NULL DEFAULT true,
    "lineage" TEXT NOT NULL,
    "epoch" TEXT NOT NULL,
    "since" TIMESTAMPTZ(3) NOT NULL,
    "until" TIMESTAMPTZ(3) NOT NULL,
    "former_epoch" TEXT,
    "former_until" TIMESTAMPTZ(3),

    CONSTRAINT "heartbeat_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "queued_job" (
    "stream" TEXT NOT NULL,
    "first_seq" BIGINT NOT NULL,
    "last_seq" BIGINT NOT NULL,
    "queue" TEXT NOT NULL,
    "messages" INTEGER NOT NULL,
    "from_time" TIMESTAMPTZ(3) NOT NULL,
    "to_time" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "queued_job_pkey" PRIMARY KEY ("stream","first_seq")
);
