# Aufrant, Wisniewski & Yvon (2016). With `permute` or `transfer` this is the paper's rewrite rules
# (add --method pos-lm for its language model); with `grid` it is the paper's experiment.
method: wals
self_train: false
ud_rules: false
parser: perceptron
beam: 1
order: {constraints: false}
pos_lm: {window: 3, candidates: 1000}
rules: {tolerance: 0.05, passes: 3, remove_articles: true}

grid:
  treebanks: [ud1.2]
  variants:
    selection: {method: none, filter: {lowest_perplexity: 0.9}}
    pos-lm: {method: pos-lm}
    wals: {method: wals, wals: wals}
    vote: {method: none, pooled: true, mix: vote}
    vote, pos-lm: {method: pos-lm, pooled: true, mix: vote}
    vote, wals: {method: wals, wals: wals, pooled: true, mix: vote}
