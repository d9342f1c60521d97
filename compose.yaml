# The shop with each module in a container of its own. docs/operations/deployment.md lists the variables to set.
name: shop

x-placement: &placement
  TENON_REMOTE_IDENTITY: http://identity:4000
  TENON_REMOTE_CATALOG: http://catalog:4000
  TENON_REMOTE_ORDERS: http://orders:4000
  TENON_REMOTE_PAYMENTS: http://payments:4000
  TENON_REMOTE_REPORTING: http://reporting:4000

x-database: &database
  DATABASE_URL: postgres://shop:${POSTGRES_PASSWORD:?}@postgres:5432/shop

x-settings: &settings
  <<: [*placement, *database]
  DATABASE_POOL_SIZE: "10"
  REDIS_URL: redis://:${REDIS_PASSWORD:?}@redis:6379
  AMQP_URL: amqp://shop:${RABBITMQ_PASSWORD:?}@rabbitmq:5672
  JWT_SECRET: ${JWT_SECRET:?}
  TENON_SERVICE_SECRET: ${TENON_SERVICE_SECRET:?}
  # Modules publish no port, so a private address is the gateway's or another module's.
  TENON_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16

x-process: &process
  build: .
  restart: unless-stopped
  # Longer than TENON_SHUTDOWN_TIMEOUT.
  stop_grace_period: 30s

x-module: &module
  <<: *process
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
    rabbitmq: { condition: service_healthy }

services:
  gateway:
    <<: *process
    ports: ["127.0.0.1:4000:4000", "127.0.0.1:4001:4001"]
    environment:
      <<: *placement
      TENON_MODULES: none
    depends_on:
      identity: { condition: service_healthy }
      catalog: { condition: service_healthy }
      orders: { condition: service_healthy }
      payments: { condition: service_healthy }
      reporting: { condition: service_healthy }

  identity:
    <<: *module
    environment:
      <<: *settings
      TENON_MODULES: identity
      ADMIN_EMAIL: ${ADMIN_EMAIL:?}
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?}

  catalog:
    <<: *module
    environment:
      <<: *settings
      TENON_MODULES: catalog

  orders:
    <<: *module
    environment:
      <<: *settings
      TENON_MODULES: orders

  payments:
    <<: *module
    environment:
      <<: *settings
      TENON_MODULES: payments
      PAYMENTS_WEBHOOK_SECRET: ${PAYMENTS_WEBHOOK_SECRET:-}

  reporting:
    <<: *module
    environment:
      <<: *settings
      TENON_MODULES: reporting

  migrate:
    build: .
    command: [deno, task, tenon, migrate]
    environment: *database
    healthcheck: { disable: true }
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: shop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, shop], interval: 2s, retries: 30 }

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck: { test: [CMD, redis-cli, ping], interval: 2s, retries: 30 }

  rabbitmq:
    image: rabbitmq:4
    restart: unless-stopped
    # It files its data under its host name.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: shop
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:?}
    volumes: ["rabbitmq:/var/lib/rabbitmq"]
    healthcheck: {
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, -q, check_port_connectivity],
      interval: 5s,
      retries: 30,
    }

volumes:
  postgres:
  rabbitmq:
