"""The gateway's sockets: the public ones, and those for the adapters. It imports as `gateway` does."""
