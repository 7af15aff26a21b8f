"""OTLP from outside the process: files, and the relay."""
