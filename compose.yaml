# Prefect's server on Postgres, a worker, and a home in an object store. See docs/how-to/deploy-in-containers.md.
name: volengine

x-volengine: &volengine
  image: volengine
  pull_policy: never  # it is built here, and a public image of that name would be a stranger's
  init: true
  restart: unless-stopped

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${STORE_KEY:?set it in .env}
  AWS_SECRET_ACCESS_KEY: ${STORE_SECRET:?set it in .env}

x-client: &client
  PREFECT_API_URL: http://server:4200/api
  PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in .env}
  VOLENGINE_HOME: s3://volengine/home
  VOLENGINE_CONFIG: /etc/volengine/volengine.toml

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username prefect
      interval: 5s
      start_period: 1m

  server:
    <<: *volengine
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in .env}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: 5432
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      # Or a server that is killed in mid-run would hold up every later night.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui  # the install is read-only
    ports: ["127.0.0.1:4200:4200"]
    volumes: [server:/home/volengine]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: python -c "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"
      interval: 10s
      start_period: 2m

  store:
    image: chrislusf/seaweedfs:4.18
    restart: unless-stopped
    entrypoint: weed
    # The master, the filer and the volumes ask for no keys, so they listen inside the container alone.
    command: >-
      server -dir=/data -ip=127.0.0.1 -master.volumeSizeLimitMB=1024 -volume.max=0
      -s3 -s3.ip.bind=0.0.0.0 -s3.port=8333 -s3.port.iceberg=0
    environment: *keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: [store:/data]
    healthcheck:
      test: wget -q -O /dev/null http://127.0.0.1:8333/healthz
      interval: 5s
      start_period: 1m

  # It creates its work pool, if there is none.
  worker:
    <<: *volengine
    command: prefect worker start --pool volengine --type process
    environment:
      <<: [*client, *keys]
      AWS_ENDPOINT_URL: http://store:8333
    volumes: [./settings:/etc/volengine:ro]
    depends_on:
      server: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}

  # `bucket` and `deploy` end at once, and are safe to repeat.
  bucket:
    image: chrislusf/seaweedfs:4.18
    network_mode: service:store
    entrypoint: [sh, -c]
    command: ["echo s3.bucket.create -name volengine | weed shell -master=127.0.0.1:9333"]
    depends_on:
      store: {condition: service_healthy}

  deploy:
    <<: *volengine
    restart: on-failure:5  # the worker may not have made its pool yet
    command: prefect --no-prompt deploy --all --prefect-file /etc/prefect.yaml
    environment: *client
    volumes: [./prefect.yaml:/etc/prefect.yaml:ro]
    depends_on: [worker]

  dask-scheduler:
    <<: *volengine
    profiles: [dask]
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard

  dask-worker:
    <<: *volengine
    profiles: [dask]
    command: dask worker tcp://dask-scheduler:8786 --nworkers 1 --nthreads 1 --no-dashboard

volumes:
  postgres:
  server:
  store:
