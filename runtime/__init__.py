"""What every process is made of: nodes, links, their messages, sockets, clocks and errors.

It imports only `protocol`.
"""
