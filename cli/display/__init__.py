"""Tables and live screens for the terminal. It imports as `cli` does."""
