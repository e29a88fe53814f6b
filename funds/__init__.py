"""What all books share: each account's balances, its transfers, and whether it is suspended.

It may import `protocol`.
"""
