"""The data folder's files: the journal, snapshots and the placement. It knows nothing of what a book holds.

It may import `registry`, `runtime` and `protocol`.
"""
