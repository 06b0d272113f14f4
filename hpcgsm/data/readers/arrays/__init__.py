"""Arrays with CF's labels: NetCDF, Zarr, GRIB and xarray objects."""
