# The parser that a transfer leaves, with a close relative as its source and with none. Give it a network that was
# trained without these targets, as --set universal.network=benchmarks/study-network.
target_words: 10000
self_train: true
ud_rules: true
# The final parser does not learn from the new order, so these cells save the time.
method: none
final_parser: universal
grid:
  treebanks: [ud2, ud2-more]
  variants:
    no source:
      parser: universal
      final_parser: null
      sources_per_target: 0
      targets: &targets [Afrikaans-AfriBooms, Javanese-CSUI, Karelian-KKPP, Kazakh-KTB, Low_Saxon-LSDC, Scottish_Gaelic-ARCOSG,
                         Slovak-SNK, Tatar-NMCTT]
    unrelated: {method: none, against: no source, sources: [Hindi-PUD], targets: *targets}
    Finnish: {method: none, against: no source, sources: [Finnish-PUD], targets: [Karelian-KKPP]}
    Czech: {method: none, against: no source, sources: [Czech-PUD], targets: [Slovak-SNK]}
    Dutch: {method: none, against: no source, sources: [Dutch-Alpino], targets: [Afrikaans-AfriBooms, Low_Saxon-LSDC]}
    Turkish: {method: none, against: no source, sources: [Turkish-BOUN], targets: [Kazakh-KTB, Tatar-NMCTT]}
    Indonesian: {method: none, against: no source, sources: [Indonesian-GSD], targets: [Javanese-CSUI]}
    Irish: {method: none, against: no source, sources: [Irish-IDT], targets: [Scottish_Gaelic-ARCOSG]}
