"""Start or reach a Dask cluster, check its workers, and run whole tasks on them."""
