# The preset wang-eisner-2018 with one thing changed at a time. Three random sources for each target.
order: {features: paper, constraints: false, l2: 0, fit_words: null}
filter: {projective_only: true, tuning_words: 39, tuning_slots: 5, output_slots: 7}
method: bigram
punctuation: false
sources_per_target: 3
against: bigram
grid:
  treebanks: [ud1.2]
  variants:
    "": {against: projective trees}
    projective trees: {method: none, filter: {output_slots: null}, against: ""}
    with no steps: {bigram: {steps: 0}}
    with 300 steps: {bigram: {steps: 300}}
    at rate 0.03: {bigram: {learning_rate: 0.03}}
    from L2 1: {order: {l2: 1}}
    from L2 10: {order: {l2: 10}}
    with 5 restarts: {bigram: {restarts: 5}}
    oracle: {method: oracle, against: projective trees}
    with a beam: {beam: 8, against: "projective trees, beam"}
    projective trees, beam: {method: none, filter: {output_slots: null}, beam: 8, against: ""}
