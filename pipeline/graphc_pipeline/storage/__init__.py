"""Store files anywhere: drivers, checked parts, checkpoints, tables, and the output folder with its lease."""
