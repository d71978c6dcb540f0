"""The HTML builder and chart style of every report."""
