"""Exact inference over the orders of a node, from score tables alone."""
