"""The built-in parser: one network for any language, which reads that language's habits off its tagged text."""
