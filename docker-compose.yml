# A whole house on one machine, playing a simulated crash day. Every port is published on loopback only.
#
#   export MARGIND_TOKEN=$(openssl rand -hex 16) && docker compose up
#
# The console is on http://127.0.0.1:8080, and asks for that token. The notifier's mail is on http://127.0.0.1:8025.
name: margind

x-worker: &worker
  build: .
  restart: unless-stopped
  depends_on:
    kafka: { condition: service_healthy }
    redis: { condition: service_healthy }
  environment: &environment
    MARGIND_KAFKA: kafka:19092
    MARGIND_REDIS: redis://redis:6379/0
    MARGIND_CLOCK: recorded
    MARGIND_PARTITIONS: "4"
    MARGIND_HOST: 0.0.0.0

services:
  kafka:
    image: apache/kafka:4.1.2
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "127.0.0.1:9092"]
      interval: 10s
      timeout: 20s
      start_period: 60s

  redis:
    image: redis:7.4
    command: ["redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  sequencer:
    <<: *worker
    command: ["serve", "--role", "sequencer,house"]
    ports: ["127.0.0.1:8081:8080"]

  engine-1:
    <<: *worker
    command: ["serve", "--role", "engine"]
    ports: ["127.0.0.1:8082:8080"]

  engine-2:
    <<: *worker
    command: ["serve", "--role", "engine"]
    ports: ["127.0.0.1:8083:8080"]

  history:
    <<: *worker
    command: ["serve", "--role", "history", "--history", "/var/lib/margind/history.sqlite"]
    volumes: ["history:/var/lib/margind"]

  gateway:
    <<: *worker
    command: ["serve", "--role", "gateway"]

  notifier:
    <<: *worker
    command: ["serve", "--role", "notifier", "--routes", "/etc/margind/routes.toml"]
    volumes: ["./examples/routes.toml:/etc/margind/routes.toml:ro"]

  mail:
    image: axllent/mailpit:v1.21
    ports: ["127.0.0.1:8025:8025"]

  console:
    <<: *worker
    command: ["serve", "--role", "console", "--history", "/var/lib/margind/history.sqlite", "--tokens", "/etc/margind/tokens.toml"]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["history:/var/lib/margind"]
    configs: [{ source: tokens, target: /etc/margind/tokens.toml }]

  feed:
    build: .
    environment: *environment
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck: { disable: true }
    entrypoint: ["sh", "-c", "cd $$(mktemp -d) && margind simulate day && margind publish day --speed 60"]

configs:
  tokens:
    content: |
      [[tokens]]
      name = "operator"
      role = "operator"
      token = "${MARGIND_TOKEN:?set it to 16 or more characters}"

volumes:
  kafka:
  redis:
  history:
