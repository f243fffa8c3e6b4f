"""Lemmas, features and language-specific tags, for words that have their universal tags."""
