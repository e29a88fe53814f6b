"""What travels between senders and the engine, and nothing else: commands, packed records, results, exact decimals.

It imports no other folder.
"""
