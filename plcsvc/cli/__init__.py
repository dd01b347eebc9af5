"""One module per command. Heavy imports sit inside the commands, so `--help` is quick."""
