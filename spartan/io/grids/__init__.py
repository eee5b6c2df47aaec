"""Readers of NetCDF, Zarr and GeoTIFF."""
