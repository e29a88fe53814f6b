"""Runs the engine on several hosts, with NATS JetStream for all that must outlive one.

It may import `gateway`, `scheduler`, and what those may.
"""
