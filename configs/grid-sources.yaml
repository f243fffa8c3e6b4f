# All other languages as sources at once (Wang & Eisner's Appendix E), and parsability (their Appendix D).
mix_sentences: 5000
grid:
  treebanks: [ud1.2]
  variants:
    weighted, bigram: {pooled: true, mix: weighted, method: bigram, augment: 0.2}
    weighted, blend: {pooled: true, mix: weighted, method: blend}
    parsability, bigram: {method: bigram, parsability: true, sources_per_target: 1}
    parsability, blend: {method: blend, parsability: true, sources_per_target: 1}
