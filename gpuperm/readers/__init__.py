"""Users' files, in all their layouts, read into the arrays of `corpus`."""
