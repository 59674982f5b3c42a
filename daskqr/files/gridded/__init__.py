"""A gridded variable in netCDF files or Zarr stores, as the command reads it. Start at `field.py`."""
