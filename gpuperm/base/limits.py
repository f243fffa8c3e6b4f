"""Limits on input, well above real use. Past them a file is refused before it costs much."""

FILE_BYTES = 512 * 2**20
LINE_CHARACTERS = 1_000_000
SENTENCE_WORDS = 2_000
TAGS = 250
RELATIONS = 500
