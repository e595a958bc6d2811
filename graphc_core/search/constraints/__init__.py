"""The parts of the objective that the main search does not see: limits on clusters, and isolated vertices."""
