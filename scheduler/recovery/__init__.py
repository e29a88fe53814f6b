"""Takes snapshots, and gets the books back after a crash. It imports as `scheduler` does."""
