"""Reordering by POS language model and by typological rules (Aufrant et al. 2016)."""
