"""The largest jobs that a scheme attempts."""

#: Samples that may be listed, a block at a time.
SAMPLES = 200_000_000
#: Numbers that one table may hold: 1 GB of them.
CELLS = 125_000_000
#: States of a recursion, and rows of a table of allocations.
STATES = 2_000_000
#: Updates of a state in a whole recursion: a minute or two.
UPDATES = 2_000_000_000
#: Numbers in one block of work.
BLOCK = 1 << 19

SIMULATE = "simulate with draw(size=...)"
