"""One order book: the match loop in `book.py`, and a file for each family of rules.

It may import `registry` and `protocol`.
"""
