"""What the engine keeps on disk: the journal of commands, and snapshots that spare it replaying them all."""
