# Both parsers on the same reorderings. The sources are small, so that the network trains quickly.
grid:
  treebanks: [ud1.2]
  sources: [Danish-DDT, Portuguese-Bosque]
  targets: [Arabic-PADT, Finnish-TDT, German-GSD, Hindi-HDTB, Latin-ITTB]
  variants:
    perceptron: {parser: perceptron}
    neural: {parser: neural}
