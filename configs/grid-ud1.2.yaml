# The 338 language pairs of Wang & Eisner's development treebanks, Czech aside.
grid:
  treebanks: [ud1.2]
  variants:
    original: {method: none}
    bigram: {method: bigram}
    oracle: {method: oracle, against: "blend, every sentence"}
    blend: {method: blend, against: "blend, every sentence"}
    blend, every sentence: {method: blend, blend: {sure_gain: 0}, against: "blend, no library"}
    blend, no library: {method: blend, blend: {sure_gain: 0}, library: none, against: bigram}
