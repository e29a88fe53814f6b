"""Plans which books should move, and carries them between shards. It imports as `scheduler` does."""
