# What keeping the source's order saves, on the targets of UD 1.2 that no network has seen.
target_words: 10000
grid:
  treebanks: [ud1.2]
  targets: [Ancient_Greek-PROIEL, Bulgarian-BTB, Danish-DDT, Estonian-EDT, Gothic-PROIEL, Norwegian-Bokmaal]
  variants:
    parsed: {method: parsed}
    parsed, every sentence: {method: parsed, parsed: {least_gain: -100, sure_gain: 0}, against: parsed}
