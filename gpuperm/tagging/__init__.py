"""The tokeniser and the tagger."""
