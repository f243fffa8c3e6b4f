# The preset aufrant-2016 on UD 2: among the paper's families, and among all languages.
order: {constraints: false}
wals: wals
source_words: 15000
target_words: 15000
grid:
  treebanks: [ud2]
  methods: [pos-lm, wals]
  genera: {fi: Finno-Ugric, sme: Finno-Ugric}
  variants:
    from Romance:
      sources: [French-GSD, Italian-PUD, Romanian-RRT]
      targets: &families [French-GSD, Italian-PUD, Romanian-RRT, English-EWT, German-GSD, Swedish-Talbanken, Russian-GSD,
                          Serbian-SET, Slovak-SNK, Finnish-PUD, North_Sami-Giella, Arabic-PUD, Hebrew-IAHLTwiki]
    from Germanic: {sources: [English-EWT, German-GSD, Swedish-Talbanken], targets: *families}
    from Slavic: {sources: [Russian-GSD, Serbian-SET, Slovak-SNK], targets: *families}
    from Finno-Ugric: {sources: [Finnish-PUD, North_Sami-Giella], targets: *families}
    from Semitic: {sources: [Arabic-PUD, Hebrew-IAHLTwiki], targets: *families}
    among all: {sources_per_target: 4}
