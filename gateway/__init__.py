"""The edge: the ZeroMQ doors, and the injectors that parse what comes through them."""
