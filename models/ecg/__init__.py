"""One ECG lead: its beats, and a verdict on every few seconds of it."""
