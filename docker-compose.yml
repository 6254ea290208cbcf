# First make the secrets:  sh deploy/make-secrets.sh
# Then:                    docker compose up -d --build
# docs/guides/deploy.md has the rest.

x-backend: &backend
  build: { context: ., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
    mosquitto: { condition: service_healthy }
  healthcheck:
    test: ["CMD", "node", "deploy/healthcheck.mjs"]
    interval: 10s
    timeout: 5s
    start_period: 5m

x-environment: &environment
  DATABASE_URL: postgres://wireloom:${POSTGRES_PASSWORD:?run sh deploy/make-secrets.sh}@postgres:5432/wireloom
  REDIS_URL: redis://:${REDIS_PASSWORD:?run sh deploy/make-secrets.sh}@redis:6379
  MQTT_URL: mqtt://wireloom:${MQTT_PASSWORD:?run sh deploy/make-secrets.sh}@mosquitto:1884
  WIRELOOM_MQTT_LOGINS: dynsec
  WIRELOOM_SECRET_KEY: ${WIRELOOM_SECRET_KEY:?run sh deploy/make-secrets.sh}
  WIRELOOM_HOST: 0.0.0.0
  WIRELOOM_PLAIN: ${WIRELOOM_PLAIN:-false}
  # Within the container. Where the plain ports are published stands in deploy/ports.
  WIRELOOM_PLAIN_HOST: 0.0.0.0
  WIRELOOM_HTTP_PORT: "8080"
  WIRELOOM_PUBLIC_MQTT_URL: ${WIRELOOM_PUBLIC_MQTT_URL:-}
  WIRELOOM_PUBLIC_MQTT_PORT: ${WIRELOOM_MQTT_PORT:-1883}
  WIRELOOM_PUBLIC_MQTTS_PORT: ${WIRELOOM_MQTTS_PORT:-8883}
  WIRELOOM_PUBLIC_HTTP_URL: ${WIRELOOM_PUBLIC_HTTP_URL:-}
  WIRELOOM_PUBLIC_HTTP_PORT: ${WIRELOOM_HTTP_PORT:-8080}
  WIRELOOM_PUBLIC_HTTPS_PORT: ${WIRELOOM_HTTPS_PORT:-8443}
  WIRELOOM_RETENTION_DAYS: ${WIRELOOM_RETENTION_DAYS:-}
  WIRELOOM_ROLLUP_RETENTION_DAYS: ${WIRELOOM_ROLLUP_RETENTION_DAYS:-}
  WIRELOOM_LOG_LEVEL: ${WIRELOOM_LOG_LEVEL:-info}

services:
  api:
    <<: *backend
    extends: { file: "deploy/ports/plain-${WIRELOOM_PLAIN:-false}.yml", service: api }
    command: ["serve", "--role", "api"]
    # Mosquitto gets healthy only with the certificate that this service hands it.
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
      mosquitto: { condition: service_started }
    environment:
      <<: *environment
      WIRELOOM_ADMIN_KEY: ${WIRELOOM_ADMIN_KEY:?run sh deploy/make-secrets.sh}
      WIRELOOM_TLS_CERT: ${WIRELOOM_TLS_CERT:-}
      WIRELOOM_TLS_KEY: ${WIRELOOM_TLS_KEY:-}
      WIRELOOM_BROKER_CERT: /certificate/broker.pem
      WIRELOOM_WEBSOCKET_RELAY: mqtt://mosquitto:1885
      WIRELOOM_OIDC_ISSUER: ${WIRELOOM_OIDC_ISSUER:-}
      WIRELOOM_OIDC_CLIENT_ID: ${WIRELOOM_OIDC_CLIENT_ID:-}
      WIRELOOM_OIDC_CLIENT_SECRET: ${WIRELOOM_OIDC_CLIENT_SECRET:-}
      WIRELOOM_CORS_ORIGINS: ${WIRELOOM_CORS_ORIGINS:-}
      WIRELOOM_TRUST_PROXY: ${WIRELOOM_TRUST_PROXY:-}
      WIRELOOM_RATE_LIMIT: ${WIRELOOM_RATE_LIMIT:-}
    ports: ["${WIRELOOM_HTTPS_PORT:-8443}:8443"]
    volumes: ["./deploy/tls:/tls:ro", "certificate:/certificate"]

  ingest:
    <<: *backend
    command: ["serve", "--role", "ingest"]
    environment: *environment

  worker:
    <<: *backend
    command: ["serve", "--role", "worker"]
    environment: *environment

  postgres:
    image: postgres:18.7-bookworm
    restart: unless-stopped
    shm_size: 256m
    command:
      [
        "postgres",
        "-c",
        "shared_buffers=256MB",
        "-c",
        "max_wal_size=2GB",
        "-c",
        "checkpoint_timeout=15min",
        "-c",
        "max_connections=200",
        "-c",
        "max_locks_per_transaction=256",
      ]
    environment:
      POSTGRES_USER: wireloom
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run sh deploy/make-secrets.sh}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "wireloom"]
      interval: 5s
      start_period: 5m

  redis:
    image: redis:7.4.12-alpine
    restart: unless-stopped
    # A direct device's message is acknowledged once it is here, so each write waits for the disk.
    command:
      [
        "redis-server",
        "--appendonly",
        "yes",
        "--appendfsync",
        "always",
        "--save",
        "",
        "--maxmemory-policy",
        "noeviction",
        "--requirepass",
        "${REDIS_PASSWORD:?run sh deploy/make-secrets.sh}",
      ]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run sh deploy/make-secrets.sh}
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 5m

  mosquitto:
    image: eclipse-mosquitto:2.0.23
    restart: unless-stopped
    extends: { file: "deploy/ports/plain-${WIRELOOM_PLAIN:-false}.yml", service: mosquitto }
    user: "1883:1883"
    # The backend's group, which may read the certificate's key.
    group_add: ["1000"]
    command: ["sh", "/wireloom/start.sh"]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run sh deploy/make-secrets.sh}
      MQTT_RELAY_PORT: "1885"
      MQTT_COUNT_DENIED: ${MQTT_COUNT_DENIED:-true}
      MQTT_TLS_PORT: "8883"
      MQTT_TLS_CERT: /certificate/broker.pem
      MQTT_TLS_KEY: /certificate/broker.pem
    ports: ["${WIRELOOM_MQTTS_PORT:-8883}:8883"]
    volumes:
      - ./deploy/mosquitto:/wireloom:ro
      - certificate:/certificate:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      test: ["CMD-SHELL", 'mosquitto_pub -p 1884 -u wireloom -P "$$MQTT_PASSWORD" -t wireloom/v1/health -n']
      interval: 5s
      start_period: 5m

  demo:
    <<: *backend
    profiles: [demo]
    command: ["demo", "--agent-only"]
    environment:
      <<: *environment
      WIRELOOM_DATA_DIR: /data
    volumes: ["demo:/data"]
    healthcheck: { disable: true }

  grafana-role:
    image: postgres:18.7-bookworm
    profiles: [grafana]
    depends_on:
      api: { condition: service_healthy }
    command: ["psql", "-f", "/reader.sql"]
    environment:
      PGHOST: postgres
      PGUSER: wireloom
      PGPASSWORD: ${POSTGRES_PASSWORD:?run sh deploy/make-secrets.sh}
      READER_PASSWORD: ${READER_PASSWORD:?run sh deploy/make-secrets.sh}
    volumes: ["./deploy/grafana/reader.sql:/reader.sql:ro"]

  grafana:
    image: grafana/grafana:12.4.15
    profiles: [grafana]
    restart: unless-stopped
    depends_on:
      grafana-role: { condition: service_completed_successfully }
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run sh deploy/make-secrets.sh}
      READER_PASSWORD: ${READER_PASSWORD:?run sh deploy/make-secrets.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yaml:/etc/grafana/provisioning/datasources/wireloom.yaml:ro
      - ./deploy/grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/wireloom.yaml:ro
      - ./deploy/grafana/wireloom.json:/etc/grafana/dashboards/wireloom.json:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: ["CMD", "wget", "-q", "--spider", "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 2m

volumes:
  postgres:
  redis:
  mosquitto:
  certificate:
  demo:
  grafana:
