# Prefect reads this in place of its own logging set-up. The UI gets everything; the console gets one line per step.
version: 1
disable_existing_loggers: false

formatters:
  line:
    format: "%(asctime)s %(message)s"
    datefmt: "%H:%M:%S"

handlers:
  console:
    class: flows.server.console.ConsoleHandler
    formatter: line
  api:
    class: prefect.logging.handlers.APILogHandler

loggers:
  pm25: { level: "${PREFECT_LOGGING_LEVEL}" }
  prefect: { level: WARNING }
  prefect.extra: { handlers: [api], propagate: false }
  prefect.flow_runs: { level: "${PREFECT_LOGGING_LEVEL}", handlers: [api] }
  prefect.task_runs: { level: "${PREFECT_LOGGING_LEVEL}", handlers: [api] }
  prefect._internal: { level: ERROR }

root:
  level: WARNING
  handlers: [console]
