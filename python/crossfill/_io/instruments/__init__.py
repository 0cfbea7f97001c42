"""This package reads the output folders of spatial instruments."""
