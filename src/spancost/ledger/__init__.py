"""A row for each call, in SQLite, PostgreSQL or ClickHouse."""
