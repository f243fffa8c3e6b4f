# The preset wang-eisner-2018 from ever more English.
order: {features: paper, constraints: false, l2: 0, fit_words: null}
filter: {projective_only: true, tuning_words: 39, tuning_slots: 5, output_slots: 7}
method: bigram
punctuation: false
grid:
  treebanks: [ud2]
  sources: [English-EWT]
  targets: [Arabic-PUD, Armenian-ArmTDP, Finnish-PUD, French-PUD, Georgian-GLC, German-PUD, Greek-GUD, Hindi-PUD,
            Italian-PUD, North_Sami-Giella, Slovak-SNK, Spanish-PUD, Swedish-Talbanken, Turkish-IMST]
  variants:
    from 12,000 words: {source_words: 12000}
    from 50,000 words: {source_words: 50000, against: "bigram from 12,000 words"}
    from 200,000 words: {source_words: 200000, against: "bigram from 50,000 words"}
