"""Reading and writing treebanks, tagged text and typological tables."""
