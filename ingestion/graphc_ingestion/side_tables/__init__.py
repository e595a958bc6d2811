"""Read the tables that go with a graph: titles, labels, vertices and constraints."""
