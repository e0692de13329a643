# One node: docker compose up
services:
  matrec:
    image: matrec
    build:
      context: .
      args: [RUST_IMAGE, RUNTIME_IMAGE]
    environment:
      # Safe only while the port is published on loopback. docs/deployment.md shows how to add keys.
      MATREC_ALLOW_ANONYMOUS: "true"
      MATREC_API_KEYS_FILE:
    ports: ["127.0.0.1:${MATREC_PORT:-8080}:8080"]
    volumes: ["data:/data", "./secrets:/secrets:ro"]
    restart: unless-stopped

volumes:
  data:
