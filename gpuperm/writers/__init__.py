"""New orders, tags and trees, written into the lines of CoNLL-U that they belong to."""
