# docker compose up --build --scale worker=3
name: hetgp

x-hetgp: &hetgp
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Every HETGP_* setting may go in this file.
  env_file:
    - path: .env
      required: false
  depends_on:
    database:
      condition: service_healthy

x-database-url: &database-url postgresql://hetgp:${POSTGRES_PASSWORD:-hetgp}@database/hetgp

services:
  api:
    <<: *hetgp
    command: [serve, --host, 0.0.0.0, --no-worker]
    environment:
      HETGP_DATABASE_URL: *database-url
      HETGP_API_KEYS: ${HETGP_API_KEYS:-}
      HETGP_READ_KEYS: ${HETGP_READ_KEYS:-}
      # Safe only because the port is published on loopback alone. Keys, once set, override it.
      HETGP_ALLOW_ANONYMOUS: "true"
      # Other containers, such as Grafana, call the service by its name.
      HETGP_ALLOWED_HOSTS: api,${HETGP_ALLOWED_HOSTS:-}
    ports:
      - 127.0.0.1:${HETGP_PORT:-8000}:8000
    networks: [default, backend]

  worker:
    <<: *hetgp
    command: [worker]
    environment:
      HETGP_DATABASE_URL: *database-url
      HETGP_HEARTBEAT_FILE: /tmp/heartbeat
    healthcheck:
      test: [CMD-SHELL, "find /tmp/heartbeat -mmin -1 | grep -q ."]
      interval: 15s
      timeout: 5s
      start_period: 30s
    networks: [default, backend] # monitors read Prometheus from here

  database:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: hetgp
      POSTGRES_DB: hetgp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-hetgp}
    healthcheck:
      # Over TCP, because during its first start the image runs a server on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, hetgp]
      interval: 5s
      timeout: 5s
      retries: 12
    volumes:
      - database:/var/lib/postgresql/data
    networks: [backend]

  # docker compose --profile monitoring up, with HETGP_PROMETHEUS_URL=http://prometheus:9090 in .env
  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./examples/monitors:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_PLUGINS_PREINSTALL: yesoreyeram-infinity-datasource # for examples/grafana-dashboard.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./examples/monitors/grafana-datasource.yml:/etc/grafana/provisioning/datasources/hetgp.yml:ro
      - ./examples/monitors/grafana-provider.yml:/etc/grafana/provisioning/dashboards/hetgp.yml:ro
      - ./examples/monitors/grafana-dashboard.json:/etc/grafana/dashboards/monitors.json:ro
      - grafana:/var/lib/grafana

networks:
  backend:
    internal: true

volumes:
  database:
  grafana:
  prometheus:
