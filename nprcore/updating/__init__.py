"""From a set and test data to a smaller set."""
