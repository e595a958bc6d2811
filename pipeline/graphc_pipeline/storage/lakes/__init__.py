"""Read Delta and Iceberg tables. Their libraries say which files are live, and every byte comes through our own
stores.
"""
