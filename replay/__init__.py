"""The parts of `replay`: readers that take files as people save them, the engines they feed, and the output."""
