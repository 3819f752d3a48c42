"""Block graphs, the store and the cluster: the only home of Dask and Zarr. It knows nothing of finance."""
