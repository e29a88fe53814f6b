"""REST, WebSocket and the dashboard, as thin adapters onto the engine's commands. It imports as `gateway` does."""
