"""Fit the shipped models, or a user's own."""
