"""UDPipe 1's parser, tagger and tokeniser."""

import re
import tempfile
import time
from pathlib import Path
from typing import Any

from gpuperm.corpus.treebank import Trees
from gpuperm.readers.layouts import conll
from gpuperm.readers.reader import Reader
from gpuperm.readers.scanning.request import Request

PROGRAM = """
import sys
from ufal.udpipe import Model, Pipeline
model = Model.load(sys.argv[1])
pipeline = Pipeline(model, "tokenize", Pipeline.DEFAULT, Pipeline.DEFAULT, "conllu")
sys.stdout.write(pipeline.process(open(sys.argv[2], encoding="utf-8").read()))
"""
"""From a model file and a raw text to all columns."""


def model_file(training: str, tokeniser: str, parser: str, tagger: str) -> tuple[float, bytes]:
    """The CPU-seconds that training took, and the file's content."""
    from ufal import udpipe

    reader, sentences, error = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences(), udpipe.ProcessingError()
    reader.setText(training)
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.append(sentence)
    start = time.process_time()
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), tokeniser, tagger, parser, error
    )
    spent = time.process_time() - start
    if error.occurred():
        raise RuntimeError(error.message)
    return spent, trained


def _trained(training: str, tokeniser: str, parser: str, tagger: str = "none") -> tuple[float, Any]:
    from ufal import udpipe

    spent, trained = model_file(training, tokeniser, parser, tagger)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model").write_bytes(trained)
        return spent, udpipe.Model.load(f"{folder}/model")


def parsed(training: str, test: str, options: str = "") -> tuple[float, float, Trees]:
    """From CoNLL-U, whose tags it is given. Returns the CPU-seconds of training and of parsing, and the parse."""
    from ufal.udpipe import Pipeline

    spent, model = _trained(training, "none", options)
    pipeline, start = Pipeline(model, "conllu", Pipeline.NONE, Pipeline.DEFAULT, "conllu"), time.process_time()
    output = pipeline.process(test)
    return (
        spent,
        time.process_time() - start,
        Reader().treebank_in_memory(conll.scan(output, Request("UDPipe's parse"))).trees,
    )


def tokenised(training: str, lines: list[str], epochs: int) -> list[str]:
    """Each line as a sentence of CoNLL-U."""
    from ufal.udpipe import Pipeline

    _, model = _trained(training, f"epochs={epochs}", "none")
    pipeline = Pipeline(model, "tokenizer=presegmented", Pipeline.NONE, Pipeline.NONE, "conllu")
    return pipeline.process("\n".join(lines) + "\n").strip("\n").split("\n\n")


def tagged(training: str, test: str) -> str:
    """CoNLL-U with its tags, lemmas and features, by the default settings."""
    from ufal.udpipe import Pipeline

    # It cannot store a tag of over 255 bytes, so the longest bundles of features go by short names.
    bundles = sorted(set(re.findall(r"(?<=\t)[A-Z][^\t\n ]{200,}(?=\t\d)", training)))
    names = {f"\t{own}\t": f"\tLong={at}\t" for at, own in enumerate(bundles)}
    for bundle, name in names.items():
        training = training.replace(bundle, name)
    _, model = _trained(training, "none", "none", "")
    found = Pipeline(model, "conllu", Pipeline.DEFAULT, Pipeline.NONE, "conllu").process(test)
    for bundle, name in names.items():
        found = found.replace(name, bundle)
    return found
