"""Decides whether a frame enters the journal, and holds it until it is durable. It imports as `scheduler` does."""
