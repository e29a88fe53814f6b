"""Runs the engine on several hosts, with NATS JetStream for all that must outlive one."""
