"""Turns a book's log of events into feeds, order reports and the answers to queries.

It may import `shard/book`, `runtime` and `protocol`.
"""
