# The deployments of `volengine serve`, for a team with its own Prefect server and work pool:
#
#   export VOLENGINE_HOME=/srv/volengine VOLENGINE_CONFIG=/etc/volengine.toml
#   prefect work-pool create volengine --type process
#   prefect deploy --all
#   prefect worker start --pool volengine
#
# Give absolute paths: a worker starts each run in a temporary folder.
#
# For a second home on the same server, deploy a copy with names of its own. They cannot come from a variable,
# because `prefect deploy -n nightly` looks for the name before it fills variables in.
#
#   sed 's/^  - name: /&asia-/' prefect.yaml > asia.yaml
#   prefect deploy --all --prefect-file asia.yaml
name: volengine

# The worker imports the flows from its own install of volengine, so there is no code to fetch.
pull: []

definitions:
  work_pool: &pool
    name: volengine
    # For a Docker or Kubernetes pool, with an s3:// home. See docs/how-to/deploy-in-containers.md.
    # job_variables:
    #   image: registry.example.com/volengine:1
    #   env:
    #     AWS_ENDPOINT_URL: https://s3.example.com
  parameters: &places
    home: "{{ $VOLENGINE_HOME }}"
    config: "{{ $VOLENGINE_CONFIG }}"
  concurrency_limit: &one_at_a_time
    limit: 1
    collision_strategy: ENQUEUE

deployments:
  - name: nightly
    entrypoint: flows.pipeline.nightly
    work_pool: *pool
    parameters: *places
    concurrency_limit: *one_at_a_time
    schedules:
      - cron: "30 2 * * *"
        timezone: UTC
        slug: utc

  - name: intraday
    description: Read, validate and store the assets' intraday bars, and bring the nowcast and its page up to date.
    entrypoint: flows.pipeline.ingest
    work_pool: *pool
    parameters:
      <<: *places
      intraday_only: true
    concurrency_limit: *one_at_a_time
    schedules:  # remove it if no asset has bars
      - cron: "5 * * * 1-5"
        timezone: UTC
        slug: utc

  - name: ingest
    entrypoint: flows.pipeline.ingest
    work_pool: *pool
    parameters: *places

  - name: fit
    entrypoint: flows.pipeline.fit
    work_pool: *pool
    parameters: *places

  - name: backfill
    entrypoint: flows.pipeline.backfill
    work_pool: *pool
    parameters: *places

  - name: report
    entrypoint: flows.pipeline.report
    work_pool: *pool
    parameters:
      home: "{{ $VOLENGINE_HOME }}"

  - name: correct
    entrypoint: flows.corrections.correct
    work_pool: *pool
    parameters:
      home: "{{ $VOLENGINE_HOME }}"

  - name: comment
    entrypoint: flows.corrections.comment
    work_pool: *pool
    parameters:
      home: "{{ $VOLENGINE_HOME }}"

  - name: evidence
    entrypoint: flows.corrections.evidence
    work_pool: *pool
    parameters:
      home: "{{ $VOLENGINE_HOME }}"

  - name: what-if
    entrypoint: flows.corrections.what_if
    work_pool: *pool
    parameters:
      home: "{{ $VOLENGINE_HOME }}"
