# From 1,000 sentences each of four languages to the twelve study languages, under the perceptron. Give it a network
# that was trained without those, as --set universal.network=benchmarks/study-network.
target_words: 10000
grid:
  treebanks: [ud2]
  sources: [English-PUD, Finnish-PUD, Hindi-PUD, Spanish-PUD]
  targets: [Abkhaz-AbNC, Armenian-ArmTDP, Bambara-CRB, Buryat-BDT, Coptic-Scriptorium, Georgian-GLC, Javanese-CSUI,
            Kiche-IU, North_Sami-Giella, Scottish_Gaelic-ARCOSG, Yoruba-YTB, Zaar-Autogramm]
  variants:
    blend: {method: blend}
    parsed: {method: parsed, against: blend}
    oracle: {method: oracle, against: parsed}
    blend, 20 sentences: {method: blend, target_sentences: 20}
    parsed, 20 sentences: {method: parsed, target_sentences: 20, against: "blend, 20 sentences"}
    parsed, 20 sentences, no library: {method: parsed, target_sentences: 20, library: none, against: "parsed, 20 sentences"}
