"""Opening a stored model with all that is in its folder, and reading text as far as that model can take it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gpuperm.base.progress import log
from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.corpus.formats import tag_lines
from gpuperm.corpus.raw_text import segments_of
from gpuperm.corpus.reader import Location, Reader
from gpuperm.corpus.scanning.request import Request, sample_of
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.treebank import Document
from gpuperm.parsing.loading import BUILTIN, load_parser, made_by, parser_file
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.tagging.preprocessor import PIECE_WORDS, TAGGER_FILE, Preprocessor


@dataclass(frozen=True)
class Model:
    parser: Parser
    preprocessor: Preprocessor
    reader: Reader

    @classmethod
    def opened(cls, place: PathLike | None, settings: Settings, reader: Reader, *, keep: bool = False) -> "Model":
        """`reader` will then warn of trees in another scheme than the parser's. `keep` is that of `parse`."""
        parser, used = load_parser(place or BUILTIN, settings.device), set(READING)
        if isinstance(parser, UniversalParser):
            used.add("encoder")
            parser = parser.with_encoder(settings.encoder) if settings.encoder or not place else parser
        model = cls(parser, _preprocessor_beside(parser_file(place or BUILTIN)), reader)
        # A tagger is then trained to fill the gaps.
        used |= {"seed"} if keep and not model.can_tag else set()
        warn_unused(unused(settings, used | parser.uses & {"device"}), f"parsing with a stored {parser.kind} parser")
        reader.schemes.check(parser.labels.relations, f"the parser in {place}" if place else "the built-in parser")
        return model

    @property
    def can_tag(self) -> bool:
        return bool(self.preprocessor.tagger or self.parser.has_encoder)

    def pieces(self, location: Location) -> Iterator[Document]:
        """If the model can tag, words may have `_` for a tag."""
        lenient = self._tagged_or_not if self.can_tag else None
        return self.reader.documents(location, words=PIECE_WORDS, expected=self.parser.labels.tags, lenient=lenient)

    def document(self, location: Location) -> Document:
        if not self.can_tag:
            return self.reader.document(location, expected=self.parser.labels.tags)
        return Document.join(list(self.pieces(location)))

    def _tagged_or_not(self, text: str, request: Request) -> Iterator[Document] | None:
        """None for bare lines of tags, which would pass for text in capitals."""
        items, tags = sample_of(text).upper().split(), request.expected | {*UNIVERSAL, "CONJ"}
        if self.reader.choice.name == "tags" or (
            tag_lines.fit(sample_of(text), request) and 2 * sum(item in tags for item in items) > len(items)
        ):
            return None
        return self.preprocessor.cut(segments_of(text, request, self.reader))


def _preprocessor_beside(parser: Path) -> Preprocessor:
    """A transfer's parser names its tagger, from release 0.3 on. Any other parser has none of its own."""
    file, made = parser.with_name(TAGGER_FILE), made_by(parser)
    if not file.is_file():
        if made.get("tagger"):
            log.warning("%s is missing, so this parser takes only tagged text.", file)
        return Preprocessor()
    found = Preprocessor.load(file)
    if made.get("tagger", found.fingerprint) != found.fingerprint:
        remedy = "Run transfer again, or tag the text first with gpuperm tag --model."
        log.warning("%s is from another run than the parser beside it, and is not used. %s", file, remedy)
        return Preprocessor()
    if "stage" not in made:
        log.warning("%s is from another run than the parser beside it. Check that both are of one language.", file)
    return found
