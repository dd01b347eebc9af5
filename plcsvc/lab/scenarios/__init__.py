"""Scenarios: their files, their simulation, and what is recorded, judged and drawn."""
