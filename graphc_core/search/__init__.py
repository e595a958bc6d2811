"""From a starting clustering to a better one, and a bound on how good one can be."""
