"""Parser files of version 1, in which each network's architecture was implied by its place in the file."""

import re

from gpuperm.base.storage import Arrays, Metadata, with_prefix

_EMBEDDERS = {"weight": "tags.weight", "tags": "tags.tags", "features": "tags.features", "company": "tags.contexts"}
_EMBEDDERS |= {"mixing": "tags.mixing", "parts": "words.parts", "signs": "tagger.tag_features"}
_EMBEDDERS |= {"traits": "tagger.word_features", "of_tag": "tagger.of_tag", "verdict": "tagger.correction"}


def upgraded(arrays: Arrays, metadata: Metadata) -> tuple[Arrays, Metadata]:
    if metadata["kind"] != "universal":
        return _with_embedders(arrays, ""), metadata
    found = {f"contexts/{name}": array for name, array in with_prefix("habits/", arrays).items()}
    found |= {f"attachments/{name}": array for name, array in with_prefix("tendencies/", arrays).items()}
    members, experts = list[Metadata](), metadata.get("experts", {})
    for kind in ["", *(kind for kind in ("tagger", "encoder") if kind in experts)]:
        own, described = (with_prefix(f"experts/{kind}/", arrays), experts[kind]) if kind else (arrays, metadata)
        weights = _with_embedders(with_prefix("network/", own), kind)
        parts = {f"weights/{name}": array for name, array in weights.items()}
        inputs: Metadata = {"tags": {"features": described["features"]}}
        if "vocabulary" in own:
            parts["inputs/words/vocabulary"], inputs["words"], inputs["tags"]["dropout"] = own["vocabulary"], {}, 0.2
        inputs |= {kind: described.get(kind, {})} if kind else {}
        if "moments" in own:
            parts["inputs/encoder/moments"], inputs["encoder"]["reads_means"] = own["moments"], False
        found |= {f"members/{len(members)}/{name}": array for name, array in parts.items()}
        architecture = {"hidden": len(weights["arc.bias"]), "layers": 2, "dropout": 0.2}
        members.append({"labels": described["labels"], "architecture": architecture, "inputs": inputs})
    return found, metadata | {"members": members}


def _with_embedders(weights: Arrays, evidence: str) -> Arrays:
    names = _EMBEDDERS | {"clue": f"{evidence}.projection"}
    return {
        re.sub(r"^embedding\.(\w+)", lambda old: f"embedders.{names[old[1]]}", name): own
        for name, own in weights.items()
    }
