# Three NATS servers, PostgreSQL and two nodes. See docs/cluster.md.
#   (umask 077; deploy/make-env > .env) && docker compose up --build --wait
name: sep

x-nats: &nats
  image: nats:2.15.1-alpine
  command: ["--config", "/etc/sep/nats.conf"]
  restart: unless-stopped
  healthcheck:
    test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8222/healthz"]
    interval: 5s
    retries: 12

# NATS reads each value as configuration, so text is quoted.
x-nats-environment: &nats-environment
  LISTEN: '"0.0.0.0:4222"'
  MONITOR: '"0.0.0.0:8222"'
  CLUSTER_LISTEN: '"0.0.0.0:6222"'
  STORE: '"/data"'
  ROUTES: >-
    ["nats://route:${NATS_ROUTE_PASSWORD:?run deploy/make-env}@nats-1:6222",
    "nats://route:${NATS_ROUTE_PASSWORD:?}@nats-2:6222",
    "nats://route:${NATS_ROUTE_PASSWORD:?}@nats-3:6222"]
  ROUTE_PASSWORD: '"${NATS_ROUTE_PASSWORD:?}"'
  NODE_PASSWORD: '"${NATS_NODE_PASSWORD:?run deploy/make-env}"'
  CARD_PASSWORD: '"${NATS_CARD_PASSWORD:?run deploy/make-env}"'

x-node: &node
  build: .
  restart: unless-stopped
  stop_grace_period: 20s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  environment:
    SEP_CONFIG: /etc/sep/sep.toml
    SEP_NATS_URL: nats://node:${NATS_NODE_PASSWORD:?}@nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    SEP_DATABASE_URL: postgres://sep:${POSTGRES_PASSWORD:?run deploy/make-env}@postgres/sep
    SEP_PUBLIC_URL: ${SEP_PUBLIC_URL:-http://127.0.0.1:8470}
    SEP_CREDENTIALS: /var/lib/sep/operator.json
  # The nodes need the same key, which the first of them makes.
  volumes: [./deploy/sep.toml:/etc/sep/sep.toml:ro, sep:/var/lib/sep]

services:
  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NAME: nats-1 }
    volumes: [./deploy/nats.conf:/etc/sep/nats.conf:ro, nats-1:/data]
  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NAME: nats-2 }
    volumes: [./deploy/nats.conf:/etc/sep/nats.conf:ro, nats-2:/data]
  nats-3:
    <<: *nats
    environment: { <<: *nats-environment, NAME: nats-3 }
    volumes: [./deploy/nats.conf:/etc/sep/nats.conf:ro, nats-3:/data]

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: sep
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "sep"]
      interval: 5s
      retries: 12

  # Both serve plain HTTP to this machine alone, for a TLS proxy to put in front.
  sep-1:
    <<: *node
    ports: ["127.0.0.1:8470:8470"]
    depends_on:
      nats-1: { condition: service_healthy }
      nats-2: { condition: service_healthy }
      nats-3: { condition: service_healthy }
      postgres: { condition: service_healthy }
  sep-2:
    <<: *node
    ports: ["127.0.0.1:8471:8470"]
    depends_on:
      sep-1: { condition: service_healthy }

volumes:
  nats-1:
  nats-2:
  nats-3:
  postgres:
  sep:
