"""The steps from treebanks to a scored parser, and the one place that composes them. All in memory."""
