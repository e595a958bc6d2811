"""Graph arrays, sets of vertices, and the measures of a clustering."""
