"""Predictive control of several signals at once."""
