"""What the layouts in `formats` share: cells, columns, marks, and the building of sentences."""
