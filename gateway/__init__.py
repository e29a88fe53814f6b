"""The edge: the process that owns the ZeroMQ endpoints, the injectors, and the HTTP and FIX adapters.

It may import `client`, `storage`, `runtime` and `protocol`, and so does each folder in it.
"""
