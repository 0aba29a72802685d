"""The cube's schema, and its storage in Zarr."""
