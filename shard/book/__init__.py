"""One symbol's order book. Start reading at book.py. Prices here are ticks and quantities are lots."""
