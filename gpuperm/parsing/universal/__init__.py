"""The built-in parser: networks for any language, which adapt to it through statistics of its tagged text."""
