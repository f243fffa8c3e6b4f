"""The source as it is."""

from itertools import repeat

from gpuperm.methods.method import Method, Reordering


class Unchanged(Method):
    moves = False

    def reorder(self, *_: object) -> Reordering:
        return Reordering(repeat(None))
