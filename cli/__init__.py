"""The `shardbook` command: one module for each subcommand, and the supervisor that `serve` runs."""
