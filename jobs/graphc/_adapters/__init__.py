"""The forms that a graph in Python may take, each turned into a table that the stages read as a Parquet file."""
