"""Turn a whole recording into measures and a report."""
