"""Opening a stored model with all that is in its folder, and reading text as far as that model can take it."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpuperm.base.reading import PathLike
from gpuperm.base.scope import READING, unused, warn_unused
from gpuperm.base.settings import Settings
from gpuperm.corpus.formats import tag_lines
from gpuperm.corpus.raw_text import segments_of
from gpuperm.corpus.reader import Location, Reader
from gpuperm.corpus.scanning.request import Request, sample_of
from gpuperm.corpus.tag_names import UNIVERSAL
from gpuperm.corpus.treebank import Document
from gpuperm.parsing.loading import BUILTIN, load_parser, parser_file
from gpuperm.parsing.parser import Parser
from gpuperm.parsing.universal.parser import UniversalParser
from gpuperm.tagging.preprocessor import PIECE_WORDS, TAGGER_FILE, Preprocessor


@dataclass(frozen=True)
class Model:
    parser: Parser
    preprocessor: Preprocessor
    reader: Reader

    @classmethod
    def opened(cls, place: PathLike | None, settings: Settings, reader: Reader) -> "Model":
        """`reader` will then warn of trees in another scheme than the parser's."""
        parser, used = load_parser(place or BUILTIN, settings.device), set(READING)
        beside = parser_file(place or BUILTIN).with_name(TAGGER_FILE)
        if isinstance(parser, UniversalParser):
            used.add("encoder")
            parser = parser.with_encoder(settings.encoder) if settings.encoder or not place else parser
        warn_unused(unused(settings, used | parser.uses & {"device"}), f"parsing with a stored {parser.kind} parser")
        reader.schemes.check(parser.labels.relations, f"the parser in {place}" if place else "the built-in parser")
        return cls(parser, Preprocessor.load(beside) if beside.is_file() else Preprocessor(), reader)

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
