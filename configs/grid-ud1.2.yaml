# The 338 language pairs of Wang & Eisner's development treebanks, Czech aside.
grid:
  treebanks: [ud1.2]
  variants:
    original: {method: none}
    bigram: {method: bigram}
    oracle: {method: oracle}
    blend: {method: blend}
    blend, no library: {method: blend, library: none}
