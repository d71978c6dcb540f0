"""One file a format, with `matches(source)` and `read(source, options)`; see `reading.READERS`."""
