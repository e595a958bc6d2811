"""Share one task among many Dask workers, each of which holds a shard of its graph."""
