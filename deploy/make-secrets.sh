#!/bin/sh
# Writes the secrets of docker-compose.yml to .env. It keeps those that are there: the volumes depend on them.
set -eu
umask 077
touch .env
for name in POSTGRES_PASSWORD REDIS_PASSWORD MQTT_PASSWORD READER_PASSWORD GRAFANA_PASSWORD WIRELOOM_ADMIN_KEY; do
  grep -q "^$name=." .env || printf '\n%s=%s' "$name" "$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
done
[ -z "$(tail -c 1 .env)" ] || echo >>.env
echo "The secrets are in .env; WIRELOOM_ADMIN_KEY is your API key."
