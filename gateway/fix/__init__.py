"""The FIX 4.4 endpoint, which docs/fix.md describes. It imports as `gateway` does."""
