"""Keys: their file, the check of a token, and the CURVE handshake. It imports as `gateway` does."""
