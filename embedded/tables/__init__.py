"""Tables into and out of the embedded engine, with no Python object for a row. It may import what `embedded` may."""
