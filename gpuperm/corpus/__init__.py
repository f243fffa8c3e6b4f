"""Texts and trees as flat arrays, and their files."""
