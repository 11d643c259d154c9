# A PostgreSQL server for a shared book, instead of the embedded one:
#
#   POSTGRES_PASSWORD=... docker compose up --detach --wait
#   PGPASSWORD=... backpay --db postgresql://backpay@localhost:5432/backpay init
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

volumes:
  book:
