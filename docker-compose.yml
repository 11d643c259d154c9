# A shared book that closes itself: PostgreSQL, the migration, and the scheduler, which may only prepare closes.
#
#   POSTGRES_PASSWORD=... SCHEDULER_PASSWORD=... docker compose up --detach
#   PGPASSWORD=... backpay --db postgresql://backpay@localhost:5432/backpay loads
services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: backpay
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password}
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - book:/var/lib/postgresql
    healthcheck:
      test: pg_isready --host localhost --username backpay
      interval: 2s
      retries: 30

  migrate:
    build: .
    # To choose the book's time zone, add --time-zone ZONE before the first start.
    command: init --roles
    environment:
      BACKPAY_DB: postgresql://backpay@postgres:5432/backpay
      PGPASSWORD: ${POSTGRES_PASSWORD:?Choose a password}
    depends_on:
      postgres:
        condition: service_healthy

  login:
    image: postgres:18
    entrypoint: psql postgresql://backpay@postgres:5432/backpay --file /scheduler.sql
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?Choose a password}
      SCHEDULER_PASSWORD: ${SCHEDULER_PASSWORD:?Choose another password for the scheduler}
    volumes:
      - ./docker/scheduler.sql:/scheduler.sql:ro
    depends_on:
      migrate:
        condition: service_completed_successfully

  scheduler:
    build: .
    command: schedule run --loop
    restart: unless-stopped
    environment:
      BACKPAY_DB: postgresql://backpay_scheduler@postgres:5432/backpay
      PGPASSWORD: ${SCHEDULER_PASSWORD:?Choose another password for the scheduler}
    depends_on:
      login:
        condition: service_completed_successfully

volumes:
  book:
