# All other languages as sources at once (Wang & Eisner's Appendix E), and parsability (their Appendix D).
mix_sentences: 5000
grid:
  treebanks: [ud1.2]
  variants:
    select, bigram: {pooled: true, mix: select, method: bigram, augment: 0.2}
    equal, bigram: {pooled: true, mix: equal, method: bigram, augment: 0.2}
    weighted, bigram: {pooled: true, mix: weighted, method: bigram, augment: 0.2}
    select, blend: {pooled: true, mix: select, method: blend}
    equal, blend: {pooled: true, mix: equal, method: blend}
    weighted, blend: {pooled: true, mix: weighted, method: blend}
    parsability, bigram: {method: bigram, parsability: true, sources_per_target: 2}
    parsability, blend: {method: blend, parsability: true, sources_per_target: 2}
