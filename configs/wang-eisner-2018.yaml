# Wang & Eisner (2018), with the settings and the filters of the paper and its released program.
# Unlike the default, this leaves sentences out, and says how many.
method: bigram
final_parser: null
self_train: false
ud_rules: false
order:
  features: paper     # Appendix A only; noun and verb heads, each with weights of its own
  constraints: false
  l2: 0
  fit_words: null
filter:
  projective_only: true
  tuning_words: 39
  tuning_slots: 5
  output_slots: 7
divergence: {recall_weight: 0.8, recall_skew: 0.8, precision_skew: 0, smoothing: 0.1}
bigram: {steps: 100, learning_rate: 0.01, batch_sentences: 500, restarts: 0}
mix_sentences: 50000
# The paper's parser, Yara, learns only from projective trees, and its scorer leaves out punctuation.
scoring: {projective_baseline: true, punctuation: false}

grid:
  treebanks: [ud1.2]
  # Here each gain is over all the source's trees, and `against` gives that over the paper's baseline.
  variants:
    bigram: {method: bigram, scoring: {projective_baseline: false}, against: projective trees}
    projective trees: {method: none, filter: {output_slots: null}, scoring: {projective_baseline: false}}
