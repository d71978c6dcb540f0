"""Labelled recordings: the public corpus, its download, and users' manifests."""
