"""Reads packed results, and writes orders and trades as JSON. It imports only `protocol`."""
