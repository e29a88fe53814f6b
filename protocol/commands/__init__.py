"""From a sender's frame to checked commands. `frame_parser` is where every endpoint's frames are parsed.

It imports only `protocol`.
"""
