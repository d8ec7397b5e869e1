"""The one way out for results: named columns in, a table or a Zarr group out."""
