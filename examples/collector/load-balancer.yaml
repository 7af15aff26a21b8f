# NOT RUN in this project's tests. For the OpenTelemetry Collector's contrib distribution.
# All spans of a trace go to one relay, so that each relay sees whole traces.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 127.0.0.1:4317
      http:
        endpoint: 127.0.0.1:4318

exporters:
  load_balancing:  # `loadbalancing` in older Collectors
    routing_key: traceID
    protocol:
      otlp:
        timeout: 15s  # longer than the relay waits for the backend
        tls:
          insecure: true
        retry_on_failure:
          enabled: true  # the relay keeps nothing: these retries are what covers a crash
        sending_queue:
          num_consumers: 1  # batches in order, so that a root is not priced before its children
    resolver:
      static:
        hostnames: [127.0.0.1:14317, 127.0.0.1:24317]  # each runs: spancost relay --grpc HOST:PORT --forward URL

service:
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [load_balancing]
