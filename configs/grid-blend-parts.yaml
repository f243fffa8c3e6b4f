# What each part of the blend adds, on the pairs of grid-ud1.2. The two grids can share an output folder.
grid:
  treebanks: [ud1.2]
  variants:
    blend: {method: blend}
    no biases: {method: blend, blend: {bias_l2: 1000}, against: blend}
    10 sentences: {method: blend, target_sentences: 10}
    no smoothing: {method: blend, target_sentences: 10, blend: {smoothing: 0}, against: 10 sentences}
    no library: {method: blend, library: none, blend: {sure_gain: 0}}
    no head start: {method: blend, library: none, blend: {sure_gain: 0, head_start: 0}, against: no library}
    WALS alone: {method: blend, wals: wals, target_sentences: 0}
    no start for typology: {method: blend, wals: wals, target_sentences: 0, blend: {typology_start: 0}, against: WALS alone}
