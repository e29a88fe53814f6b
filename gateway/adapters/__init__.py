"""What the HTTP and FIX processes share, as clients of the gateway. It imports as `gateway` does."""
