"""Users' files as text and as TOML, read as people really save them."""
