"""The makers of the generated parts of the manual. `docs/generate.py` puts them in place."""
