ALTER TABLE "alarm_news" RENAME TO "alarm_outbox";
ALTER SEQUENCE "alarm_news_id_seq" RENAME TO "alarm_outbox_id_seq";
ALTER TABLE "alarm_outbox" RENAME CONSTRAINT "alarm_news_pkey" TO "alarm_outbox_pkey";

ALTER TABLE "alarm_watch" RENAME TO "alarm_state";
ALTER TABLE "alarm_state" RENAME CONSTRAINT "alarm_watch_pkey" TO "alarm_state_pkey";
ALTER TABLE "alarm_state" RENAME CONSTRAINT "alarm_watch_device_id_fkey" TO "alarm_state_device_id_fkey";
ALTER TABLE "alarm_state" RENAME CONSTRAINT "alarm_watch_gateway_id_fkey" TO "alarm_state_gateway_id_fkey";

ALTER TABLE "alarm_desk" RENAME TO "rules_version";
ALTER TABLE "rules_version" RENAME CONSTRAINT "alarm_desk_pkey" TO "rules_version_pkey";

ALTER TABLE "device" RENAME COLUMN "offers" TO "capabilities";
UPDATE deleted SET kept = kept - 'offers' || jsonb_build_object('capabilities', kept -> 'offers') WHERE kept ? 'offers';
ALTER TABLE "device" RENAME COLUMN "twin_at" TO "duplicate_at";
ALTER TABLE "gateway" RENAME COLUMN "twin_at" TO "duplicate_at";
ALTER TABLE "gateway" RENAME COLUMN "asked_at" TO "requested_at";
ALTER TABLE "config_report" RENAME COLUMN "asked_at" TO "retry_at";
ALTER TABLE "config_report" RENAME COLUMN "asks" TO "attempts";

DROP TABLE "ingest_session";
