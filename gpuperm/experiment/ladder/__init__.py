"""The stages of transfer through translated text."""
