"""Rows and columns with no Python object for a cell: reading them, and writing them. It imports only `protocol`."""
