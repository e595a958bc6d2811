"""The stages on Dask, the coordinator and the store. Private: use `graphc`."""
