"""UDPipe 1's parser, with its default settings."""

import tempfile
import time
from pathlib import Path

from gpuperm.corpus.reader import Reader
from gpuperm.corpus.treebank import Trees


def parsed(training: str, test: str) -> tuple[float, float, Trees]:
    """From CoNLL-U, whose tags it is given. Returns the CPU-seconds of training and of parsing, and the parse."""
    from ufal import udpipe

    reader, sentences, error = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences(), udpipe.ProcessingError()
    reader.setText(training)
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.append(sentence)
    start = time.process_time()
    trained = udpipe.Trainer.train("morphodita_parsito", sentences, udpipe.Sentences(), "none", "none", "", error)
    spent = time.process_time() - start
    if error.occurred():
        raise RuntimeError(error.message)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model").write_bytes(trained)
        model = udpipe.Model.load(f"{folder}/model")
    pipeline = udpipe.Pipeline(model, "conllu", udpipe.Pipeline.NONE, udpipe.Pipeline.DEFAULT, "conllu")
    start = time.process_time()
    output = pipeline.process(test)
    return spent, time.process_time() - start, Reader().treebank_in_memory(output, "UDPipe's parse").trees
