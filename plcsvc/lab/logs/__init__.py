"""Logged tests, as people export them. What cannot be known is asked for, never guessed."""
