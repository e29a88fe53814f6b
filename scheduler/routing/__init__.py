"""Sends a frame's work to the shards, and joins their results into its reply. It imports as `scheduler` does."""
