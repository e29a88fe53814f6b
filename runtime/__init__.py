"""What every process is made of: nodes, links, inner messages, sockets, clocks and errors.

It imports only `protocol`.
"""
