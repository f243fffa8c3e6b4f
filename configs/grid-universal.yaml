# Twelve languages under the universal parser. Give it a network that was trained without them, as
# --set universal.network=benchmarks/study-network.
source_words: 8000
target_words: 10000
blend: {sure_gain: 0}
grid:
  treebanks: [ud2]
  sources: [English-EWT]
  targets: [Abkhaz-AbNC, Armenian-ArmTDP, Bambara-CRB, Buryat-BDT, Coptic-Scriptorium, Georgian-GLC, Javanese-CSUI,
            Kiche-IU, North_Sami-Giella, Scottish_Gaelic-ARCOSG, Yoruba-YTB, Zaar-Autogramm]
  variants:
    English blend: {method: blend, against: universal}
    a vote of 24 blended sources:
      method: blend
      pooled: true
      mix: vote
      against: universal
      sources: [Amharic-ATT, Arabic-PUD, Breton-KEB, Chinese-GSD, Egyptian-UJaen, English-EWT, Finnish-PUD, French-GSD,
                German-GSD, Greek-GUD, Hausa-SouthernAutogramm, Hindi-PUD, Indonesian-GSD, Irish-IDT, Japanese-GSDLUW,
                Kazakh-KTB, Kurmanji-MG, Lithuanian-ALKSNIS, Naija-NSC, Persian-Seraji, Russian-GSD, Telugu-MTG, Thai-PUD,
                Turkish-BOUN]
    perceptron, own trees: {sources_per_target: 0, trees: all, against: universal}
    universal: {parser: universal, ud_rules: true, sources_per_target: 0}
    self-trained: {parser: universal, ud_rules: true, sources_per_target: 0, self_train: true, against: universal}
    with a source:
      {method: none, final_parser: universal, ud_rules: true, self_train: true, against: self-trained, sources_per_target: 1,
       sources: [English-PUD, Finnish-PUD, Hindi-PUD, Spanish-PUD]}
