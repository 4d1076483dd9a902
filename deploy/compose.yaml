# The service on one machine. No password has a default, and only the UI is published, on the loopback address.
#
#   export DATABASE_PASSWORD=$(openssl rand -hex 24) PREFECT_API_AUTH_STRING=admin:$(openssl rand -hex 24)
#   STUDY=/path/to/study/folder DATA=/path/to/deliveries docker compose -f deploy/compose.yaml up --build
#
# Keep both secrets: the database remembers the first password that it was given.
name: npr

x-npr: &npr
  image: nprcore
  pull_policy: never
  init: true
  restart: unless-stopped

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?Set DATABASE_PASSWORD}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 20
    volumes: [database:/var/lib/postgresql/data]
    networks: [database]

  server:
    <<: *npr
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?Set PREFECT_API_AUTH_STRING to USER:PASSWORD}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: database
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${DATABASE_PASSWORD:?Set DATABASE_PASSWORD}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 40
    depends_on:
      database: {condition: service_healthy}
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]

  runner:
    <<: *npr
    command: [npr, serve, /study, --out, /results, --data-root, /data, --cron, "0 6 * * 1",
              --scheduler, "tcp://scheduler:8786"]
    environment:
      PREFECT_API_URL: http://server:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?Set PREFECT_API_AUTH_STRING to USER:PASSWORD}
    stop_grace_period: 30s
    depends_on:
      server: {condition: service_healthy}
      worker: {condition: service_started}
    volumes:
      - ${STUDY:?Set STUDY to the folder that holds study.yaml}:/study:ro
      - ${DATA:?Set DATA to the folder where new data is delivered}:/data:ro
      - results:/results
    networks: [default, dask]

  # Whoever reaches a Dask scheduler can run code on it, so it has a closed network of its own.
  scheduler:
    <<: *npr
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    networks: [dask]

  worker:
    <<: *npr
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy: {replicas: 2}
    depends_on: [scheduler]
    networks: [dask]

networks:
  database: {internal: true}
  dask: {internal: true}

volumes:
  database:
  results:
