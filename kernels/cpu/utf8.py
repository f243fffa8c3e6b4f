"""Reading and writing CoNLL-U lines as UTF-8 bytes. Every text ends in a line feed, which stops each search."""

from typing import Any

import numpy as np
from jaxtyping import Int, UInt8
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .compile import as_int

Bytes = UInt8[np.ndarray, " bytes"]
Cuts = Int[np.ndarray, " 12"]
"""Where each of a line's ten fields starts, then where the next line does, and one spare."""
ID, FORM, LEMMA, UPOS, XPOS, FEATS, HEAD, DEPREL, DEPS, MISC, NEXT = range(11)
TAB, LINE_FEED, SPACE, HASH, COMMA, DASH, DOT, ZERO, NINE, COLON, EQUALS, BLANK, BAR = b"\t\n #,-.09:=_|"
DECLINED = -1
"""In place of a length or an offset: this text is left to the Python version."""

# For what only other kernels call. With no wrappers for Python, it compiles in a fraction of the time.
inner = njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@intrinsic
def _copy(typing: Any, out: Any, at: Any, text: Any, start: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, source = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 2))
        cgutils.raw_memcpy(
            builder, builder.gep(to, [arguments[1]]), builder.gep(source, [arguments[3]]), arguments[4], 1
        )

    return types.void(out, types.int64, text, types.int64, types.int64), generate


@inner
def put(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    """Like every `put`, this writes at `at` and returns where it ended."""
    _copy(out, at, text, start, stop - start)
    return at + stop - start


@inner
def put_number(out: Bytes, at: int, number: int) -> int:
    end, rest = at + 1, number
    while rest >= 10:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        out[place], number = ZERO + number % 10, number // 10
    return end


@inner
def number_at(text: Bytes, start: int) -> tuple[int, int]:
    """A number and where its digits end. It is -1 unless there are one to five, with no leading zero."""
    number, end = as_int(0), start
    while ZERO <= text[end] <= NINE:
        number, end = 10 * number + text[end] - ZERO, end + 1
    return number if end - start == 1 or (1 < end - start < 6 and text[start] != ZERO) else -1, end


@inner
def cut_line(text: Bytes, at: int, cuts: Cuts) -> tuple[int, int]:
    """The number of fields, and where the next line starts. Nothing branches on a tab, which is hard to predict."""
    cuts[ID], fields = at, as_int(1)
    while True:
        byte = text[np.uint64(at)]
        at += 1
        cuts[np.uint64(min(fields, NEXT + 1))] = at
        fields += byte == TAB
        if byte == LINE_FEED:
            return fields, at


@inner
def is_blank(text: Bytes, start: int) -> bool:
    return text[start] == BLANK and TAB <= text[start + 1] <= LINE_FEED


@inner
def space_at(text: Bytes, at: int) -> int:
    """The length in bytes of the character here, if `str.isspace` holds of it. Otherwise 0."""
    byte = as_int(text[at])
    if byte < 0xC2:
        return as_int(9 <= byte <= 13 or 28 <= byte <= SPACE)
    if byte < 0xE0:
        return 2 * (byte == 0xC2 and (text[at + 1] == 0x85 or text[at + 1] == 0xA0))
    code = byte << 16 | as_int(text[at + 1]) << 8 | text[at + 2]
    lone = code == 0xE19A80 or code == 0xE280AF or code == 0xE2819F or code == 0xE38080
    return 3 * (lone or 0xE28080 <= code <= 0xE2808A or 0xE280A8 <= code <= 0xE280A9)
