# UD 2 treebanks. No target here is of a genus that had any part in choosing the blend's settings.
grid:
  treebanks: [ud2]
  sources: [French-GSD, German-GSD, Hindi-PUD]
  targets: [Armenian-ArmTDP, Chinese-GSD, Coptic-Scriptorium, Georgian-GLC, Javanese-CSUI, Kiche-IU,
            Lithuanian-ALKSNIS, North_Sami-Giella, Scottish_Gaelic-ARCOSG, Telugu-MTG, Turkish-IMST, Yoruba-YTB]
  methods: [blend, oracle]
