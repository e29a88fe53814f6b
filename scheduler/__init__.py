"""The process that gives frames their order and time, journals them, and routes them to the shards.

It may import `storage`, `registry`, `runtime` and `protocol`, and so does each folder in it.
"""
