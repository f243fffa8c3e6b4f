"""What the built-in network can read of a word, with a file for each kind."""

from typing import TYPE_CHECKING

from gpuperm.base.registry import Registry

if TYPE_CHECKING:
    from gpuperm.parsing.inputs.kinds import Input

INPUTS: "Registry[type[Input]]" = Registry(
    "input",
    {
        "tags": "gpuperm.parsing.inputs.tags:Tags",
        "spelling": "gpuperm.parsing.inputs.spelling:Spelling",
        "words": "gpuperm.parsing.inputs.words:Words",
        "tagger": "gpuperm.parsing.inputs.tagger:TaggerEvidence",
        "encoder": "gpuperm.parsing.inputs.encoder:EncoderEvidence",
    },
)
