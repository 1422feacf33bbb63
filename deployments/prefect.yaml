# The flows on a work pool, for several machines. docs/operations.md has the steps.
# Every worker needs the same pm25 installed, and the workspace at the same path on a file system with working locks.
#
#   PM25_WORKSPACE=/srv/pm25 prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
name: pm25
pull: []  # the code is installed, so there is nothing to fetch

definitions:
  pool: &pool
    name: pm25
    job_variables:
      command: python -m prefect.engine
      env:
        DO_NOT_TRACK: "1"
        PREFECT_LOGGING_EXTRA_LOGGERS: pm25
  settings: &settings {}  # as in the TOML file, such as {region: [CA], ingest: {sources: [/srv/airdata]}}

deployments:
  - name: pool
    entrypoint: flows.monthly.monthly
    work_pool: *pool
    schedules:
      - cron: 0 6 5 * *
        timezone: UTC
    parameters:
      workspace: "{{ $PM25_WORKSPACE }}"
      settings: *settings

  - name: pool
    entrypoint: flows.backfill.backfill
    work_pool: *pool
    parameters:
      workspace: "{{ $PM25_WORKSPACE }}"
      settings: *settings
      deployment: monthly/pool
