"""The files of the state folder, and what is done when a disk or a clock goes wrong."""
