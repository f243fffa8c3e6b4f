"""The transfer pipeline, grids and reports."""
