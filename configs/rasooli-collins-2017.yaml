# Rasooli & Collins (2017), for `transfer --parallel`. Add --method blend to start from reordered trees.
method: none
self_train: true
ud_rules: false
parser: perceptron
beam: 8                # The paper uses a beam, and does not give its size.
lexical:
  shared_properties: 4
  clusters: true
  cluster_count: 500
  window: 2
  switch_rate: 0.3
  lexicalise: true
  project: true
  confirmed: false
  judged: false
  sentence_words: 100
  epochs: 3
