"""Span attributes to a `Call`. What conventions and producers write is data in `names` and `producers`."""
