"""Local search, which moves one vertex at a time."""
