"""A file of any size, cut between sentences."""

from collections.abc import Iterator

from gpuperm.base.reading import PathLike, check_size, stream_text
from gpuperm.readers.layouts.conll import sentence_end


def read_pieces(path: PathLike, *, lines: int, encoding: str | None) -> Iterator[str]:
    """At least one piece. Each has about `lines` lines; the last up to half as many again, so that none is small."""
    held: list[str] = []
    size = count = 0
    wanted = lines + lines // 2
    for stretch in stream_text(path, encoding=encoding):
        held.append(stretch)
        check_size(size := size + len(stretch), path)
        count += stretch.count("\n")
        if count >= wanted:
            text, start = "".join(held), 0
            step = len(text) * lines // count
            while (end := sentence_end(text, start + step)) and len(text) - end > step // 4:
                yield text[start:end]
                start = end
            held = [text[start:]]
            size, count = len(held[0]), held[0].count("\n")
            # Where no blank line comes, looking again at every stretch would take quadratic time.
            wanted = lines + lines // 2 if start else 2 * count
    yield "".join(held)
