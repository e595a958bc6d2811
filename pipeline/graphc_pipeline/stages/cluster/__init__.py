"""The cluster stage: Harary splits, refinement, and the merged labels."""
