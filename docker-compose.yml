# A shared book that closes itself: PostgreSQL, the migration, and the scheduler.
#
#   POSTGRES_PASSWORD=... docker compose up --detach
#   PGPASSWORD=... backpay --db postgresql://backpay@localhost:5432/backpay loads
x-backpay: &backpay
  build: .
  environment:
    BACKPAY_DB: postgresql://backpay@postgres:5432/backpay
    PGPASSWORD: ${POSTGRES_PASSWORD:?Choose a password}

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
    <<: *backpay
    # To choose the book's time zone, add --time-zone ZONE before the first start.
    command: init
    depends_on:
      postgres:
        condition: service_healthy

  scheduler:
    <<: *backpay
    command: schedule run --loop
    restart: unless-stopped
    depends_on:
      migrate:
        condition: service_completed_successfully

volumes:
  book:
