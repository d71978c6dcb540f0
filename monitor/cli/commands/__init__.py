"""One file a command. Each offers it as `command`."""
