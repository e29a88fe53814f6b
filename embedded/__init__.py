"""The engine inside the caller's process, with no sockets: for simulation, backtests and replay.

It may import `shard`, what that may, and `client`.
"""
