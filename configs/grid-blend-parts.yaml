# What each part of the blend adds, on the pairs of grid-ud1.2. The two grids can share an output folder.
grid:
  treebanks: [ud1.2]
  variants:
    blend: {method: blend}
    no biases: {method: blend, blend: {bias_l2: 1000}, against: blend}
    no library: {method: blend, library: none, blend: {sure_gain: 0}}
    no library, no biases: {method: blend, library: none, blend: {sure_gain: 0, bias_l2_no_library: 1000}, against: no library}
    no library, no head start: {method: blend, library: none, blend: {sure_gain: 0, head_start: 0}, against: no library}
    WALS alone: &wals {method: blend, wals: wals, target_sentences: 0}
    WALS alone, no biases: {<<: *wals, blend: {bias_l2: 1000}, against: WALS alone}
    WALS alone, no head start: {<<: *wals, blend: {typology_start: 0}, against: WALS alone}
