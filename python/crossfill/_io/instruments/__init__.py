"""The output folders of spatial instruments."""
