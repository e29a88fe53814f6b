"""Puts frames back in order, journals them, routes their sections to shards, and moves books."""
