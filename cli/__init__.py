"""The `shardbook` command. It may import every other folder, and none imports it."""
