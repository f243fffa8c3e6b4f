"""The one drawing of a tree, which the report, the browser page and notebooks share."""
