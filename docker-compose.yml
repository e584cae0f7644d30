# The bridge in containers, with Postgres, emulated AWS and a simulated Canvas. For trying it out.
#
#   docker build --tag canvas-bridge .
#   docker run --rm canvas-bridge bridge keygen > .env
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" >> .env
#   echo "BRIDGE_CANVAS_CLIENT_SECRET=$(openssl rand -hex 24)" >> .env
#   docker compose up --build

x-canvas-credentials: &canvas-credentials
  BRIDGE_CANVAS_CLIENT_ID: local
  BRIDGE_CANVAS_CLIENT_SECRET: ${BRIDGE_CANVAS_CLIENT_SECRET:?see the top of docker-compose.yml}
  BRIDGE_CANVAS_WEBHOOK_SECRETS: ${BRIDGE_CANVAS_WEBHOOK_SECRETS:?see the top of docker-compose.yml}

x-bridge-environment: &bridge-environment
  <<: *canvas-credentials
  BRIDGE_DATABASE_URL: postgresql://bridge:${POSTGRES_PASSWORD:?see the top of docker-compose.yml}@postgres/bridge
  BRIDGE_ENCRYPTION_KEYS: ${BRIDGE_ENCRYPTION_KEYS:?see the top of docker-compose.yml}
  BRIDGE_HASH_KEY: ${BRIDGE_HASH_KEY:?see the top of docker-compose.yml}
  BRIDGE_JWT_SECRET: ${BRIDGE_JWT_SECRET:?see the top of docker-compose.yml}
  BRIDGE_PUBLIC_URL: http://127.0.0.1:8000
  BRIDGE_CANVAS_FHIR_URL: http://canvas:8100
  BRIDGE_CANVAS_TOKEN_URL: http://canvas:8100/auth/token/
  AWS_ENDPOINT_URL: http://aws:4566
  AWS_REGION: us-east-1
  # The emulator takes any credentials.
  AWS_ACCESS_KEY_ID: local
  AWS_SECRET_ACCESS_KEY: local
  AWS_EC2_METADATA_DISABLED: "true"

services:
  postgres:
    image: postgres:16-bookworm
    environment:
      POSTGRES_USER: bridge
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see the top of docker-compose.yml}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the image's first start runs a temporary server on the socket alone.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=bridge"]
      interval: 2s
      retries: 30

  aws:
    build: {context: ., target: local}
    command: ["ministack"]
    environment:
      BIND_HOST: 0.0.0.0
      GATEWAY_PORT: "4566"
      SFTP_ENABLED: "0"
      IOT_MTLS_ENABLED: "0"
      PERSIST_STATE: "1"
      STATE_DIR: /home/bridge
      LOG_LEVEL: WARNING
    volumes: ["aws:/home/bridge"]
    ports: ["127.0.0.1:4566:4566"]
    healthcheck:
      test: ["CMD", "python", "-c", "import socket; socket.create_connection(('127.0.0.1', 4566))"]
      interval: 2s
      retries: 30

  canvas:
    build: {context: ., target: local}
    command:
      - python
      - -m
      - bridge.local.canvas
      - --host=0.0.0.0
      - --port=8100
      - --webhook-url=http://bridge:8000/webhooks/canvas
    environment: *canvas-credentials
    ports: ["127.0.0.1:8100:8100"]

  prepare:
    build: {context: ., target: production}
    command: ["sh", "-c", "bridge migrate && bridge provision"]
    environment: *bridge-environment
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}
      aws: {condition: service_healthy}

  bridge:
    build: {context: ., target: production}
    environment: *bridge-environment
    ports: ["127.0.0.1:8000:8000"]
    # Longer than BRIDGE_SHUTDOWN_SECONDS, so that work in flight can finish.
    stop_grace_period: 30s
    depends_on:
      prepare: {condition: service_completed_successfully}
      canvas: {condition: service_started}

volumes:
  postgres:
  aws:
