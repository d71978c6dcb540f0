"""The default back end: storage in one SQLite file."""
