"""Turn each form that a graph in Python may take into a table, which the stages then read as a Parquet file."""
