"""`shardbook bench` as a section: the sweep, and the journal on against off."""

from shardbook.cli.commands.bench import command as main

__all__ = ["main"]
