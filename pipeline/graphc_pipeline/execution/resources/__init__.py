"""A worker's memory and disk: how much there is, and how tasks keep within it."""
