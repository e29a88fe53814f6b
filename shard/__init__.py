"""The process that owns books, and the deterministic set of books inside it.

It may import `storage`, `registry`, `runtime` and `protocol`.
"""
