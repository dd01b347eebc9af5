"""Co-simulation FMUs as plant models. Each runs in a process of its own."""
