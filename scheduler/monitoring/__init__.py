"""Gathers loads, latencies and market quality for `status` and `stats`. It imports as `scheduler` does."""
