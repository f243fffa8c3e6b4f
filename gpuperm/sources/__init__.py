"""Reordering, choosing, weighting and mixing source treebanks."""
