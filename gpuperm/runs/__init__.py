"""The cache around the pipeline, run folders, grids and reports."""
