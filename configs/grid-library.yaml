# What the default library loses by leaving out the non-commercial and GPL treebanks, on the 338 pairs.
blend: {sure_gain: 0}
grid:
  treebanks: [ud1.2]
  variants:
    blend: {method: blend, against: "blend, all models"}
    blend, all models: {method: blend, library: builtin-all}
