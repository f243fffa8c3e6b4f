"""The perceptron and the neural parser, tree decoding and the tagger."""
