"""The sequence: named steps that drive other blocks."""
