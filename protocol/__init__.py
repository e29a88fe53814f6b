"""The vocabulary that every part shares: commands, results, exact decimals, packed records and links."""
