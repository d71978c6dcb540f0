"""What the studies share: learners, selection, person-wise validation and saved models."""
