"""Modes, transfer, limits and the engine that scans them. Pure: time is an argument."""
