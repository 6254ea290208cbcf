#!/bin/sh
# Starts Mosquitto with dynamic security, where the user "wireloom" manages the logins of gateways and devices.
set -eu
umask 077
: "${MQTT_PASSWORD:?must be set}" "${MQTT_DATA:=/mosquitto/data}"
: "${MQTT_HOST:=0.0.0.0}" "${MQTT_PORT:=1883}" "${MQTT_BACKEND_PORT:=1884}"
logins="$MQTT_DATA/dynamic-security.json"

if [ ! -s "$logins" ]; then
  rm -f "$logins.new"
  mosquitto_ctrl dynsec init "$logins.new" wireloom "$MQTT_PASSWORD" >/dev/null
  # The administrator that this makes may neither publish nor share a subscription.
  sed -i 's|"acls":[[:space:]]*\[|&{"acltype": "publishClientSend", "topic": "wireloom/v1/#", "allow": true}, {"acltype": "subscribePattern", "topic": "$share/wireloom/#", "allow": true}, |' "$logins.new"
  mv "$logins.new" "$logins"
fi

here="$(dirname "$0")"
config="$MQTT_DATA/mosquitto.conf"
# Whatever client id a peer asks for, it cannot take over another's session.
peers() { printf 'listener %s %s\nuse_username_as_clientid true\n' "$1" "$MQTT_HOST"; }
{
  cat "$here/mosquitto.conf"
  echo "user $(id -un)"
  echo "persistence_location $MQTT_DATA/"
  echo "plugin $(find /usr/lib /usr/local/lib -maxdepth 2 -name mosquitto_dynamic_security.so 2>/dev/null | head -n 1)"
  echo "plugin_opt_config_file $logins"
  echo "listener $MQTT_BACKEND_PORT $MQTT_HOST"
  # For the WebSocket clients that the API relays. Their TLS ends there.
  [ -z "${MQTT_RELAY_PORT:-}" ] || peers "$MQTT_RELAY_PORT"
  peers "$MQTT_PORT"
  if [ -n "${MQTT_TLS_CERT:-}" ]; then
    echo "certfile $MQTT_TLS_CERT"
    echo "keyfile $MQTT_TLS_KEY"
  fi
} >"$config"

# Only Mosquitto's debug log tells what it denies. That has lines for every message, so it waits for firmware to need it.
watch=
if [ "${MQTT_COUNT_DENIED:-true}" != false ]; then
  if grep -q '"wireloom:[A-Za-z0-9_-]*:' "$logins"; then
    echo "log_type debug" >>"$config"
  else
    export config
    watch="echo 'log_type debug' >>\"\$config\" && kill -HUP $$"
  fi
fi

log="$MQTT_DATA/log.pipe"
report="$MQTT_DATA/denied"
rm -f "$log" "$report" && mkfifo "$log"
# Without -W, Debian's awk would wait for a full buffer; the others only remark on it.
awk -W interactive -v report="$report" -v watch="$watch" -f "$here/sift-log.awk" <"$log" 2>/dev/null &

# By way of a file, because Mosquitto stands still while its log is not read.
while sleep 1 && kill -0 $$; do
  [ -s "$report" ] && mv "$report" "$report.sent" || continue
  head -c 4000000 "$report.sent" |
    mosquitto_pub -h 127.0.0.1 -p "$MQTT_BACKEND_PORT" -u wireloom -P "$MQTT_PASSWORD" -t wireloom/v1/denied -s || true
done >/dev/null 2>&1 &

PATH="$PATH:/usr/sbin" exec mosquitto -c "$config" 2>"$log"
