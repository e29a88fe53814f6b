"""Works on a data folder from outside the engine: replays it, verifies it and backs it up.

It may import `shard`, and what that may.
"""
