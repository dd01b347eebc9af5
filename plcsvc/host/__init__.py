"""What each of our programs needs from its computer: sockets, signals, children and a log."""
