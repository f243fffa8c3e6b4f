# The 338 language pairs of Wang & Eisner's development treebanks, Czech aside.
grid:
  treebanks: [ud1.2]
  variants:
    original: {method: none}
    bigram: {method: bigram}
    oracle: {method: oracle, against: blend}
    blend: {method: blend, against: "blend, no library"}
    blend, no library: {method: blend, library: none, against: bigram}
