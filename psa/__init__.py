"""Private Set Alignment."""
