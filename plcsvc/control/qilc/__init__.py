"""Iterative learning control with inferential quality control, after Chin, Lee, Choi and Lee.

Everything here is a difference from a reference batch, which is what cancels the disturbances
that repeat, and most of the model's error.
"""
