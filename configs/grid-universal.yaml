# Twelve languages under the universal parser. Give it a network that was trained without them, as
# --set universal.network=DIR; docs/universal.md has the command.
source_words: 8000
target_words: 10000
grid:
  treebanks: [ud2]
  sources: [English-EWT]
  targets: [Abkhaz-AbNC, Armenian-ArmTDP, Bambara-CRB, Buryat-BDT, Coptic-Scriptorium, Georgian-GLC, Javanese-CSUI,
            Kiche-IU, North_Sami-Giella, Scottish_Gaelic-ARCOSG, Yoruba-YTB, Zaar-Autogramm]
  variants:
    English blend: {method: blend, against: universal}
    universal: {method: none, parser: universal, sources_per_target: 0}
    self-trained: {method: none, parser: universal, sources_per_target: 0, self_train: true, against: universal}
    with the English blend: {method: blend, parser: universal, self_train: true, against: self-trained}
    no other text: {method: none, parser: universal, sources_per_target: 0, target_sentences: 0, against: universal}
