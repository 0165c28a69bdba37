"""Reading a device's answers to a batch of test frames, and checking that they answer every frame once and in order.

A *device* is a decoder that errorfloor cannot call. It answers a frame with its whole decoded word, with that word's
*counted bits* (those whose errors count as a failure), or with a *verdict* (pass or fail). docs/devices.md describes
the forms under "The answers".
"""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tokenize import TokenError
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from errorfloor.arrays import Integers
from errorfloor.decoding.decoder import Decoded
from errorfloor.decoding.engine import Bytes
from errorfloor.devices.answer_lines import VERDICTS, Line, lines_of
from errorfloor.devices.vectors import TAG_MODULUS, Vectors
from errorfloor.errors import InputError, at

IDENTIFYING_BITS = 40  # with this many information bits, no word equals another frame's codeword by chance
UNRELATED_SHARE = 1 / 3  # a word that differs from its codeword in more than this share of the bits is unrelated to it
NEARLY_ALL = 0.9  # the answers are refused if more than this share of the words are unrelated to their codewords
# These replace the number of the frame that a line answers, if the line does not show it, or if it answers no frame of
# this batch.
UNKNOWN, FOREIGN = -1, -2

Shown = Literal["words", "counted bits", "verdicts"]  # the form of a device's answers


@dataclass(frozen=True)
class Outcome:
    """One decoder's results on a batch of test frames: which frames failed, and which of their bits were wrong."""

    failed: NDArray[np.bool_]  # for each frame, whether the decoder failed
    shown: Shown
    wrong: Bytes  # (frames, bytes): the wrong bits among those shown, packed eight to a byte

    def bits(self, rows: Integers | slice, n: int) -> Bytes:
        """Return an array (frames, n) with 1 at each wrongly decoded bit, and 0 elsewhere.

        `rows` selects the test frames by index, and `n` is the code's length.
        """
        return np.unpackbits(self.wrong[rows], axis=1, count=n, bitorder="little")


def read_answers(vectors: Vectors, given: object) -> Outcome:
    """Read a hardware decoder's output for the test frames `vectors`, and return which frames and bits were wrong.

    The output `given` is the path of a text or `.npy` file, an array, or the result of `Decoder.decode`. Raise
    `InputError` unless it has exactly one decoded word or pass/fail result for each frame, in order.
    """
    code = vectors.model.code
    widths = list(dict.fromkeys((code.n, len(code.counted))))
    is_file = isinstance(given, str | os.PathLike)
    with at(str(given) if is_file else "the answers"):
        try:
            if isinstance(given, str | os.PathLike):
                path = Path(given)
                return _checked_outcome(
                    vectors, _array_lines(_load_array(path), widths) if _is_npy(path) else lines_of(path, widths)
                )
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}; check the path and its permissions") from None
        return _checked_outcome(vectors, _array_lines(given.last if isinstance(given, Decoded) else given, widths))


def _is_npy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX


def _load_array(path: Path) -> object:
    """Return the `.npy` file at `path` as a read-only memory map. Raise `InputError` if it is no valid array."""
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, EOFError, SyntaxError, TokenError) as error:  # NumPy parses headers as Python
        raise InputError(f"it cannot be read as an array: {error}; save the answers again with numpy.save") from None


def _array_lines(given: object, widths: list[int]) -> Iterator[Line]:
    """Yield each row of an array of decoded words or pass/fail verdicts, as if it were a line of a file of answers.

    `widths` lists the numbers of bits that a word may have. An array of any other shape or values raises `InputError`.
    """
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError("its rows differ in length; give each word with the same number of bits") from None
    if array.dtype.names:
        fields = ", ".join(array.dtype.names)[:200]
        raise InputError(f"it is a structured array, with the fields {fields}; give the words or the verdicts alone")
    if array.dtype.kind not in "biufUO":
        raise InputError(f"it holds {array.dtype}, but answers are 0 and 1, or pass and fail as text")
    if not array.size or array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] not in widths):
        shapes = " or ".join(f"(frames, {width})" for width in widths)
        raise InputError(f"its shape is {array.shape}, but words have {shapes}, and verdicts (frames,)")
    for number, row in enumerate(array):
        if array.ndim == 1 and isinstance(row, str):
            row = VERDICTS.get(row.lower().encode())
        if not np.all((row == 0) | (row == 1)):
            raise InputError(f"row {number} has values other than 0 and 1, or pass and fail")
        yield Line(place=f"row {number}", label=None, answer=row.astype(np.uint8) if array.ndim == 2 else int(row))


def _checked_outcome(vectors: Vectors, lines: Iterator[Line]) -> Outcome:
    """Return which frames and bits a hardware decoder got wrong, from its output `lines` for the test frames `vectors`.

    Each line has a decoded word, which is compared with the codeword sent, or a pass/fail result. Raise `InputError` if
    a line is missing, repeated, out of order or for another batch of test frames.
    """
    code = vectors.model.code
    first = next(lines)
    words = None if isinstance(first.answer, int) else _WordMatcher(vectors, len(first.answer))
    failed = np.zeros(len(vectors), bool)
    wrong = np.zeros((len(vectors), -(-code.n // 8) if words else 0), np.uint8)
    places = []
    frames = []
    for frame, line in enumerate(chain([first], lines)):
        places.append(line.place)
        frames.append(_labelled_frame(line, vectors))
        if isinstance(line.answer, int):
            failed[frame : frame + 1] = line.answer
        elif words:
            errors, answered = words.read(frame, line.answer)
            failed[frame : frame + 1] = code.failure.of_words(errors)
            wrong[frame : frame + 1] = np.packbits(errors, bitorder="little")
            # The word shows which frame it answers, unless the label has shown already that the line is misplaced.
            if frames[-1] in (UNKNOWN, frame) and answered != UNKNOWN:
                frames[-1] = answered

    _require_order(np.array(frames), places, len(vectors))
    if words:
        words.require_related()
    return Outcome(failed=failed, shown=words.shown if words else "verdicts", wrong=wrong)


def _labelled_frame(line: Line, vectors: Vectors) -> int:
    """Return the index in `vectors` of the test frame that a line of a hardware decoder's output names by its label.

    The label is the line's optional first field. If it has eight characters, it is the frame's 32-bit identifier in
    hex. Otherwise it is the frame's index in decimal. The result is `UNKNOWN` if the line has no label, and `FOREIGN`
    if `vectors` has no such frame.
    """
    if line.label is None:
        return UNKNOWN
    try:
        is_tag = len(line.label) == 8
        frame = (int(line.label, 16) - vectors.first_tag) % TAG_MODULUS if is_tag else int(line.label)
    except ValueError:
        label = line.label[:20].decode(errors="replace")
        raise InputError(f"{line.place} starts with {label!r}, which is neither a tag nor a frame's number") from None
    return frame if 0 <= frame < len(vectors) else FOREIGN


class _WordMatcher:
    """This compares a hardware decoder's `width`-bit output words with the codewords of the test frames `vectors`.

    Most output words equal the codeword that was sent. So a word usually shows which frame it belongs to, which reveals
    missing or reordered output.
    """

    def __init__(self, vectors: Vectors, width: int) -> None:
        self._vectors = vectors
        self._code = code = vectors.model.code
        self.shown: Shown = "words" if width == code.n else "counted bits"
        self._bits = slice(None) if width == code.n else code.counted
        self._identifies_frames = min(code.k, width) >= IDENTIFYING_BITS
        self._frames = {_digest(word[self._bits]): frame for frame, word in enumerate(vectors.sent)}
        # These count the words that are far from their codewords: all of them, and those that a reversal or an
        # inversion brings near. Each key is the end of a message.
        self._unrelated = {"at all": 0, "unless its bits are taken in reverse order": 0, "unless it is inverted": 0}

    def read(self, frame: int, word: Bytes) -> tuple[Bytes, int]:
        """Compare a hardware decoder's output `word` with the codeword that was sent in test frame number `frame`.

        Return an array of the code's length with 1 at the wrong bits, and the number of the test frame whose codeword
        equals `word`. That number reveals output that is out of order. It is `FOREIGN` if the word is a valid codeword
        that is far from the one sent and belongs to no test frame, and `UNKNOWN` if the word identifies no frame.
        """
        errors = np.zeros(self._code.n, np.uint8)
        if frame >= len(self._vectors):
            return errors, self._frames.get(_digest(word), UNKNOWN) if self._identifies_frames else UNKNOWN
        sent = self._vectors.sent[frame][self._bits]
        errors[self._bits] = word ^ sent
        share = np.count_nonzero(errors) / len(word)
        if not self._identifies_frames or not share:
            return errors, frame if self._identifies_frames else UNKNOWN
        if share > UNRELATED_SHARE:
            for how, tried in zip(self._unrelated, (word, word[::-1], word ^ 1), strict=True):
                self._unrelated[how] += tried is word or np.mean(tried != sent) < UNRELATED_SHARE / 2
        is_another_codeword = (
            UNRELATED_SHARE < share < 1 - UNRELATED_SHARE and self.shown == "words" and 0 < word.sum() < len(word)
        )
        is_foreign = is_another_codeword and not (self._code.H @ word % 2).any()
        return errors, self._frames.get(_digest(word), FOREIGN if is_foreign else UNKNOWN)

    def require_related(self) -> None:
        """Raise `InputError` if nearly all decoded words had more than a third of their bits wrong.

        If reversing the order of the bits, or inverting them, would make most words nearly right, the message says so.
        """
        if self._unrelated["at all"] > NEARLY_ALL * len(self._vectors):
            how = [how for how, count in self._unrelated.items() if count > len(self._vectors) / 2][-1]
            advice = "; are they the answers to another batch?" if how == "at all" else ""
            raise InputError(f"hardly any word is like the codeword that was sent {how}{advice}")


def _digest(word: Bytes) -> bytes:
    return hashlib.blake2b(np.packbits(word).tobytes(), digest_size=12).digest()


def _require_order(frames: Integers, places: list[str], count: int) -> None:
    """Raise `InputError` unless a hardware decoder's output has one line for each of `count` test frames, in order.

    `frames[i]` is the number of the frame that line i belongs to. It is `UNKNOWN` if the line does not show that, and
    `FOREIGN` if the line belongs to none of these frames. `places[i]` names line i in messages.
    """
    if foreign := np.flatnonzero(frames == FOREIGN).tolist():
        more = f", and so are {len(foreign) - 1:,} more" if foreign[1:] else ""
        raise InputError(
            f"{places[foreign[0]]} is foreign: it answers no frame of this batch{more}; "
            "check that the answers are to this batch"
        )

    known = np.flatnonzero(frames >= 0)
    if misplaced := known[frames[known] != known].tolist():
        line = misplaced[0]
        said = f"{places[line]} answers frame {frames[line]}, where frame {line} was due"
        if frames[line] in frames[:line]:
            raise InputError(f"a line is repeated: {said}; give one answer for each frame, in the order of the frames")
        if len(frames) < count and (np.diff(frames[known]) > 0).all():
            raise InputError(
                f"{count - len(frames):,} of {count:,} answers are missing: {said}; "
                "give one answer for each frame, in the order of the frames"
            )
        raise InputError(
            f"the lines are {'too many' if len(frames) > count else 'reordered'}: {said}; "
            "give one answer for each frame, in the order of the frames"
        )

    if len(frames) < count:
        raise InputError(
            f"{count - len(frames):,} of {count:,} answers are missing: the last is {places[-1]}; "
            "give one answer for each frame, in the order of the frames"
        )
    if len(frames) > count:
        raise InputError(
            f"it has {len(frames):,} answers, but the batch has only {count:,} frames; "
            "give one answer for each frame, in the order of the frames"
        )
