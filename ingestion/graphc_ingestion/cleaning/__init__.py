"""From records to valid rows, numbered ids and one edge for each pair."""
