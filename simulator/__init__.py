"""Sample streams without a wearer: paced replay, synthetic scenarios, load and a fake band."""
