"""One study per paper: its published figures beside ours, from the shipped demos."""
