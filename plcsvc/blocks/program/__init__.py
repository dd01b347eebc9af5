"""The program: a user's own logic, in Python."""
