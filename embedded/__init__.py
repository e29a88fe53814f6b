"""The engine inside the caller's process, with no sockets: for simulation, backtests and replay."""
