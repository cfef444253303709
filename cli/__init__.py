"""The commands: options, printing and exit codes."""
