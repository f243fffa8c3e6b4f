# The 338 pairs with no target text at all: the blend guided by WALS alone.
grid:
  treebanks: [ud1.2]
  variants:
    blend, WALS alone: {method: blend, wals: wals, target_sentences: 0}
