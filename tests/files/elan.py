"""A writer of ELAN files."""

from itertools import count
from xml.sax.saxutils import escape

TYPES = {"top": None, "label": "Symbolic_Association", "parts": "Symbolic_Subdivision", "timed": "Time_Subdivision"}
TYPES["within"] = "Included_In"


class Eaf:
    def __init__(self):
        self.tiers, self.slots, self.ids = {}, [], count(1)

    def slot(self, time=None):
        self.slots.append(time)
        return f"ts{len(self.slots)}"

    def timed(self, tier, value, start, end, *, kind="top", parent=None):
        """`start` and `end` are times or slots."""
        first, last = (own if isinstance(own, str) else self.slot(own) for own in (start, end))
        return self._add(tier, kind, parent, "ALIGNABLE", f'TIME_SLOT_REF1="{first}" TIME_SLOT_REF2="{last}"', value)

    def label(self, tier, value, above):
        return self._add(tier, "label", above[0], "REF", f'ANNOTATION_REF="{above[1]}"', value)

    def parts(self, tier, values, above):
        found = []
        for value in values:
            previous = f' PREVIOUS_ANNOTATION="{found[-1][1]}"' if found else ""
            found.append(self._add(tier, "parts", above[0], "REF", f'ANNOTATION_REF="{above[1]}"{previous}', value))
        return found

    def _add(self, tier, kind, parent, element, attributes, value):
        name = f"a{next(self.ids)}"
        self.tiers.setdefault((tier, kind, parent), []).append(
            f'<ANNOTATION><{element}_ANNOTATION ANNOTATION_ID="{name}" {attributes}>'
            f"<ANNOTATION_VALUE>{escape(value)}</ANNOTATION_VALUE></{element}_ANNOTATION></ANNOTATION>"
        )
        return tier, name

    def written(self, order=list):
        """`order` rearranges the tiers, and the annotations of each."""
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<ANNOTATION_DOCUMENT VERSION="3.0">', "<TIME_ORDER>"]
        for at, time in enumerate(self.slots, 1):
            lines.append(f'<TIME_SLOT TIME_SLOT_ID="ts{at}"' + f' TIME_VALUE="{time}"' * (time is not None) + "/>")
        lines.append("</TIME_ORDER>")
        for (name, kind, parent), annotations in order(self.tiers.items()):
            above = f' PARENT_REF="{parent}"' * bool(parent)
            lines += [f'<TIER TIER_ID="{name}" LINGUISTIC_TYPE_REF="{kind}"{above}>', *order(annotations), "</TIER>"]
        for name, constraint in TYPES.items():
            lines.append(
                f'<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="{name}"'
                + f' CONSTRAINTS="{constraint}"' * bool(constraint)
                + "/>"
            )
        return "\n".join([*lines, "</ANNOTATION_DOCUMENT>\n"])


def elan(text, words="parts", order=list):
    """Two speakers take turns. `words` is the type of their tiers of words."""
    file = Eaf()
    for at, pairs in enumerate(text):
        speaker, start = "AB"[at % 2], 100_000 * at
        edges = file.slot(start), file.slot(start + 100 * len(pairs))
        above, forms = (
            file.timed(f"tx@{speaker}", " ".join(form for form, _ in pairs), *edges),
            [own[0] for own in pairs],
        )
        if words == "parts":
            found = file.parts(f"word@{speaker}", forms, above)
        else:
            inner = [file.slot(None if words == "timed" else start + 100 * place) for place in range(1, len(pairs))]
            slots, parent = [edges[0], *inner, edges[1]], above[0] * (words != "top")
            found = [
                file.timed(f"word@{speaker}", *own, kind=words, parent=parent)
                for own in zip(forms, slots, slots[1:], strict=False)
            ]
        for word, (_, tag) in zip(found, pairs, strict=True):
            file.label(f"pos@{speaker}", tag, word)
    return file.written(order)


def transcription(lines):
    file = Eaf()
    for at, line in enumerate(lines):
        file.timed("default", line, 1000 * at, 1000 * at + 900)
    return file.written()
