"""Turn records into valid rows, numbered ids, and one edge for each pair of vertices."""
