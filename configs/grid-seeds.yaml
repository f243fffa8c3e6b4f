# How much the blend's gain moves with the seed. Two random sources for each target.
sources_per_target: 2
blend: {sure_gain: 0}
grid:
  treebanks: [ud1.2]
  seeds: [0, 1, 2]
