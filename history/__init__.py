"""The history store: a process that follows the journal, keeps fills, ended orders and candles, and answers for them.

It imports `audit` and what is below that.
"""
