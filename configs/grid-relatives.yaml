# Tuning the universal parser on a close relative, and on Arabic, which shares only the annotation scheme.
# Neither the shipped network nor that of grid-universal has seen these targets.
source_words: 8000
target_words: 10000
parser: universal
self_train: true
blend: {sure_gain: 0}
grid:
  treebanks: [ud1.2]
  sources: [Arabic-PADT]
  targets: [Danish-DDT, Dutch-Alpino, Estonian-EDT, Portuguese-Bosque]
  variants:
    no source: {sources_per_target: 0}
    Arabic: {against: no source}
    Norwegian for Danish: {sources: [Norwegian-Bokmaal], targets: [Danish-DDT], against: no source}
    German for Dutch: {sources: [German-GSD], targets: [Dutch-Alpino], against: no source}
    Finnish for Estonian: {sources: [Finnish-TDT], targets: [Estonian-EDT], against: no source}
    Spanish for Portuguese: {sources: [Spanish-GSD], targets: [Portuguese-Bosque], against: no source}
