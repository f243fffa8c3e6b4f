"""Self-contained HTML pages for a transfer run and for a grid."""
