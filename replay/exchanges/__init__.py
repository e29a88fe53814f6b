"""Readers of exchanges' order-by-order data: LOBSTER, Databento and Nasdaq ITCH. It may import what `replay` may."""
