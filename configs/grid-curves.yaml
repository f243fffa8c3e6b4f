# The blend with less text, with wrong tags, and self-trained. Two random sources for each target.
sources_per_target: 2
blend: {sure_gain: 0}
grid:
  treebanks: [ud1.2]
  variants:
    "": {}
    10 sentences: {target_sentences: 10}
    100 sentences: {target_sentences: 100}
    WALS and 10 sentences: {wals: wals, target_sentences: 10}
    5% wrong tags: {tag_noise: 0.05}
    10% wrong tags: {tag_noise: 0.1}
    20% wrong tags: {tag_noise: 0.2}
    self-trained: {self_train: true}
