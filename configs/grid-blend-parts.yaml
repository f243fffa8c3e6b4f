# What each part of the blend adds, on the pairs of grid-ud1.2. The two grids can share an output folder.
grid:
  treebanks: [ud1.2]
  variants:
    blend: {method: blend}
    no raking: {method: blend, blend: {rake: false}, against: blend}
    no biases: {method: blend, blend: {bias_l2: 1000}, against: blend}
    no smoothing: {method: blend, blend: {smoothing: 0}, against: blend}
    no caution with little text: {method: blend, blend: {bias_words: 0}, against: blend}
    none of the three: {method: blend, blend: {rake: false, smoothing: 0, bias_words: 0}, against: blend}
    10 sentences: {method: blend, target_sentences: 10}
    10 sentences, no raking: {method: blend, target_sentences: 10, blend: {rake: false}, against: 10 sentences}
    10 sentences, no smoothing: {method: blend, target_sentences: 10, blend: {smoothing: 0}, against: 10 sentences}
    10 sentences, no caution: {method: blend, target_sentences: 10, blend: {bias_words: 0}, against: 10 sentences}
