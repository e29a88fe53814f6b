"""Instruments, and which shard owns which symbol. It imports only `protocol`."""
