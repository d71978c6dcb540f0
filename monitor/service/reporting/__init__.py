"""A stored span as a report. It is drawn in a process of its own, so it holds up no alert."""
