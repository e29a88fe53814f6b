"""The measurements behind `shardbook bench`. No figure counts unless its run gave the flow's own fills.

It imports as `cli` does.
"""
