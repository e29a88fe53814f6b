"""Starts the engine: its settings, the supervisor, and each process's entry point, alone or as a cluster's node.

It may import `cluster`, `shard`, and what those may.
"""
