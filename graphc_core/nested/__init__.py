"""Communities within communities: split one community, and let held-out edges say whether the split is real."""
