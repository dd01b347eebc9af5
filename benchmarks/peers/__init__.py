"""The other processes of a benchmark: references, load and devices. Each stops on SIGTERM."""
