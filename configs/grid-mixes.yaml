# Table 1 of Wang & Eisner's supplement: all other languages as sources, and 50,000 sentences drawn from them.
order: {features: paper, constraints: false, l2: 0, fit_words: null}
filter: {projective_only: true, tuning_words: 39, tuning_slots: 5, output_slots: 7}
method: bigram
punctuation: false
pooled: true
augment: 0.2
grid:
  treebanks: [ud1.2]
  variants:
    selection: {mix: select}
    equal mixture: {mix: equal}
