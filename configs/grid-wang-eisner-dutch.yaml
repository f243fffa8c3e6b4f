# Why Wang & Eisner's method does worse here from Dutch than in their Table 4. The settings are their preset's.
method: bigram
order: {features: paper, constraints: false, l2: 0, fit_words: null}
filter: {projective_only: true, tuning_words: 39, tuning_slots: 5, output_slots: 7}
punctuation: false
grid:
  treebanks: [ud1.2]
  sources: [Dutch-Alpino]
  variants:
    preset: {method: bigram, against: projective trees}
    projective trees: {method: none, filter: {output_slots: null}}
    no tuning: {method: bigram, bigram: {steps: 0}, against: preset}
    regularised: {method: bigram, order: {l2: 1}, against: preset}
    all trees: {method: bigram, filter: {projective_only: false}, against: preset}
    half the words: {method: bigram, source_words: 5900, against: preset}
