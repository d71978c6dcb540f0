"""The steps of `beatward setup`."""
