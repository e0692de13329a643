# PostgreSQL, an API node and workers:
#   POSTGRES_PASSWORD=... docker compose -f docker-compose.cluster.yml up --scale worker=4
x-node: &node
  build:
    context: .
    args: [RUST_IMAGE, RUNTIME_IMAGE]
  # A node budgets three quarters of this. The API node has as much, since it decides what can never fit.
  mem_limit: ${MATREC_NODE_MEMORY:-4g}
  volumes: ["data:/data"]
  depends_on:
    postgres:
      condition: service_healthy
  restart: unless-stopped

x-store: &store
  MATREC_DATABASE_URL: postgres://matrec@postgres/matrec
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  MATREC_STORAGE_URL: /data/arrays
  MATREC_LEASE_SECONDS: ${MATREC_LEASE_SECONDS:-30}

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    environment:
      POSTGRES_USER: matrec
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["records:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "matrec"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  api:
    <<: *node
    environment:
      <<: *store
      MATREC_WORKERS: "0"
      # Safe only while the port is published on loopback. docs/deployment.md shows how to add keys.
      MATREC_ALLOW_ANONYMOUS: "true"
      MATREC_API_KEYS_FILE:
    volumes: ["data:/data", "./secrets:/secrets:ro"]
    ports: ["127.0.0.1:${MATREC_PORT:-8080}:8080"]

  worker:
    <<: *node
    command: worker
    environment:
      <<: *store
      MATREC_WORKERS: "1"
    deploy:
      replicas: 2

volumes:
  data:
  records:
