"""Score the shipped engine on labelled recordings."""
