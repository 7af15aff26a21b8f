"""Cost, token and budget metrics."""
