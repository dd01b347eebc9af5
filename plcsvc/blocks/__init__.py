"""The kinds of block, a folder each. Pure: no I/O, and time is an argument."""
