"""The parts of `shardbook replay`: readers that take files as people save them, the engines they feed, and the output.

It may import `embedded`, and what that may.
"""
