"""Instruments, the lazy map of books, and which shard owns which symbol. It imports only `protocol`."""
