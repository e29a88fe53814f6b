"""One module for each subcommand, under its name. It imports as `cli` does."""
