# The languages of grid-universal, with some trees of their own: random sentences of the text, and then those that
# `gpuperm suggest` chooses. Give it the same network, as --set universal.network=benchmarks/study-network.
target_words: 10000
sources_per_target: 0
parser: universal
ud_rules: true
grid:
  treebanks: [ud2]
  targets: [Abkhaz-AbNC, Armenian-ArmTDP, Bambara-CRB, Buryat-BDT, Coptic-Scriptorium, Georgian-GLC, Javanese-CSUI,
            Kiche-IU, North_Sami-Giella, Scottish_Gaelic-ARCOSG, Yoruba-YTB, Zaar-Autogramm]
  variants:
    no trees: {self_train: true}
    10 trees: {trees: 10, against: "perceptron, 200 trees"}
    50 trees: {trees: 50, against: 10 trees}
    200 trees: {trees: 200, against: 50 trees}
    all trees: {trees: all, against: 200 trees}
    perceptron, 10 trees: {parser: perceptron, ud_rules: false, trees: 10}
    perceptron, 50 trees: {parser: perceptron, ud_rules: false, trees: 50}
    perceptron, 200 trees: {parser: perceptron, ud_rules: false, trees: 200}
    perceptron, all trees: {parser: perceptron, ud_rules: false, trees: all}
    10 trees and 600 random words: {trees: 10, more_words: 600}
    10 trees and 600 suggested words:
      {trees: 10, more_words: 600, suggested: true, against: 10 trees and 600 random words}
