"""Runs a job's commands on their books, and writes the results.

It may import the rest of `shard`, and what that may.
"""
