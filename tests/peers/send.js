// node send.js http|proto|grpc URL: sends one trace with one LLM call through Node's own exporter.
const { context, trace } = require("@opentelemetry/api");
const { BasicTracerProvider, BatchSpanProcessor } = require("@opentelemetry/sdk-trace-base");

const [encoding, url] = process.argv.slice(2);
const { OTLPTraceExporter } = require(`@opentelemetry/exporter-trace-otlp-${encoding}`);
const exporter = new OTLPTraceExporter({ url, compression: "gzip" });
const provider = new BasicTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
const tracer = provider.getTracer("app");

const root = tracer.startSpan("request");
const attributes = {
  "gen_ai.operation.name": "chat",
  "gen_ai.request.model": "gpt-4o",
  "gen_ai.usage.input_tokens": 1000,
  "gen_ai.usage.output_tokens": 100,
  "app.cut": "cut \u{1F600}".slice(0, -1),
  "app.limit": Number.MAX_VALUE,
};
tracer.startSpan("chat", { attributes }, trace.setSpan(context.active(), root)).end();
root.end();
provider.shutdown();
