"""The roles in time, on SimPy.

    role -- wire -- channel -- wire -- role

A node carries out what its role yields. The `wire` sizes, counts and traces each message, and a
channel decides when each copy arrives. All that a node learns of the world comes through the
`sensor`, and `presence` knows who is on which block, at what power.

`assembly` chooses the form of each part once, by the kind of run. The rest calls it without asking.
"""
