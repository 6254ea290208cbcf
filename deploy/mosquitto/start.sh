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

{
  cat "$(dirname "$0")/mosquitto.conf"
  echo "user $(id -un)"
  echo "persistence_location $MQTT_DATA/"
  echo "plugin $(find /usr/lib /usr/local/lib -maxdepth 2 -name mosquitto_dynamic_security.so 2>/dev/null | head -n 1)"
  echo "plugin_opt_config_file $logins"
  echo "listener $MQTT_BACKEND_PORT $MQTT_HOST"
  echo "listener $MQTT_PORT $MQTT_HOST"
  # Whatever client id a peer asks for, it cannot take over another's session.
  echo "use_username_as_clientid true"
  if [ -n "${MQTT_TLS_CERT:-}" ]; then
    echo "certfile $MQTT_TLS_CERT"
    echo "keyfile $MQTT_TLS_KEY"
  fi
} >"$MQTT_DATA/mosquitto.conf"

# The health check alone would fill the log with connections that came and went.
log="$MQTT_DATA/log.pipe"
rm -f "$log" && mkfifo "$log"
while IFS= read -r line; do
  case $line in
    *": New connection from "* | *": New client connected "* | *" disconnected." | *" closed its connection.") ;;
    *) printf '%s\n' "$line" ;;
  esac
done <"$log" &
PATH="$PATH:/usr/sbin" exec mosquitto -c "$MQTT_DATA/mosquitto.conf" >"$log"
