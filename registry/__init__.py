"""Instruments, the lazy one-book-per-symbol map, and which shard owns which symbol."""
