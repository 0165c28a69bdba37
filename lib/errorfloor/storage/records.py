"""Results on disk as plain data: JSON for the structure, then raw arrays and Parquet tables.

Loading one runs no code from the file. It can only fill in the records that are listed here.
"""

import hashlib
import importlib
import io
import json
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from errorfloor.channels import KINDS
from errorfloor.codes.code import Code
from errorfloor.files import replacing
from errorfloor.tables import read_table, to_parquet

MAGIC = b"errorfloor work 2\n"
_RECORDS = {
    "codes.code": "Link",
    "decoding.matching": "Match",
    "decoding.settings": "DecoderSettings Quantization",
    "decoding.trying": "Trial",
    "design.improvement": "Assessment",
    "design.repairs": "Blame",
    "design.trials": "Measured",
    "design.tuning": "OwnEstimate",
    "design.waterfall": "Crossing",
    "events": "Completeness EventList",
    "sampling.chains.measures": "Measures",
    "sampling.checks.annealing": "Annealing AnnealingTrials WidenedNoise",
    "sampling.checks.codewords": "CodewordFrames ListedCodewords",
    "sampling.checks.large": "HarsherNoise LargePasses",
    "sampling.counting.event_counts": "CountsByEvent",
    "sampling.counting.iterations": "IterationTail",
    "sampling.counting.tally": "Spread Sums Tally WeightedFailure",
    "sampling.counting.weighing": "Reach WeightedFrames",
    "sampling.density.patterns": "Patterns",
    "sampling.density.scattered": "Scattered",
    "sampling.density.proposal": "DecodingSelection LegacyLevel LegacySplitting Proposal SplittingLevel SplittingPlan",
    "sampling.estimators.monte_carlo": "Counts PlainFrames",
    "sampling.learning.candidates": "Candidates",
    "sampling.learning.fitting": "Evidence",
    "sampling.learning.defensive": "DefensiveMixture",
    "sampling.learning.learner": "Found",
    "sampling.learning.pattern_search": "KnownPatterns",
    "sampling.learning.round_statistics": "Round RoundStatistics",
    "sampling.legacy.pilots": "Learned",
    "sampling.legacy.splitting": "SplitFrames",
    "sampling.trust.point": "Diagnostics Point",
    "searching.enumeration": "Census Roots",
    "searching.exhaustive": "AllPatterns Tried",
    "searching.findings": "Orbit Screened",
    "searching.impulses": "Recipe",
    "searching.passes": "EventCounts Pass",
    "shards": "Effort Span",
}
_MODULES = {name: f"errorfloor.{module}" for module, names in _RECORDS.items() for name in names.split()}
_MODULES |= {kind.__name__: kind.__module__ for kind in KINDS}

# Earlier releases stored records and fields under the names on the left, so none of those may be used again.
_RENAMED_RECORDS = {
    "Climb": "SplittingPlan",
    "Design": "Proposal",
    "GuideLevel": "SplittingLevel",
    "Harvest": "EventCounts",
    "Heavy": "WeightedFailure",
    "Judging": "DecodingSelection",
    "Ladder": "DefensiveMixture",
    "Lesson": "RoundStatistics",
    "Level": "LegacyLevel",
    "Sightings": "CountsByEvent",
    "Splitting": "LegacySplitting",
}
_RENAMED_IN_ANY_RECORD = {"design": "proposal"}
_RENAMED_FIELDS = {  # by the record's present name
    "Counts": {"sightings": "event_counts"},
    "Learned": {
        "heavy_parts": "high_weight_parts",
        "heavy_weights": "high_weights",
        "witness_parts": "high_weight_parts",
        "witness_weights": "high_weights",
    },
    "LegacyLevel": {"slowness": "threshold"},
    "Measures": {"judging": "decoding"},
    "Proposal": {
        "climb": "splitting_plan",
        "guide": "surrogate",
        "kicked": "defensive_p",
        "rungs": "defensive_p",
        "splitting": "legacy_splitting",
    },
    "RoundStatistics": {"tally": "small"},
    "SplittingLevel": {"log_heavy": "log_weight_limit", "slowness": "threshold"},
    "SplittingPlan": {"judging": "selection"},
    "Tally": {"heaviest": "top_failures"},
}
_DROPPED_FIELDS = {"Measures": {"log_variances"}}  # They served only to plan a run's next round.


@cache
def _record(name: str) -> Any:
    return getattr(importlib.import_module(_MODULES[name]), name)


class _Packer:
    """A list stands for a tuple, which is by far the most common, and every other container is tagged."""

    def __init__(self, shared: Mapping[str, object]) -> None:
        self.shared = {id(value): name for name, value in shared.items()}
        self.tail = io.BytesIO()

    def _appended(self, data: bytes) -> list[int]:
        return [self.tail.tell(), self.tail.write(data)]

    def pack(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is tuple:
            return [each if type(each) is int else self.pack(each) for each in value]
        if id(value) in self.shared:
            return {"shared": self.shared[id(value)]}
        if isinstance(value, np.generic):
            return value.item()
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return {"array": [value.dtype.str, value.shape, *self._appended(value.tobytes())]}
        if kind is pd.DataFrame:
            to_parquet(value, buffer := io.BytesIO())
            return {"table": self._appended(buffer.getvalue())}
        if kind is Code:
            more = {**value.usage(), "origin": value.origin, "doubts": value.doubts, "skipped": value.skipped}
            more["link"] = value.link
            return {"code": self.pack((value.H.indptr, value.H.indices, value.n, value.k, more))}
        if kind in (list, dict, Counter):
            return {kind.__name__: self.pack(tuple(value if kind is list else value.items()))}
        if kind.__name__ not in _MODULES:
            raise TypeError(f"a {kind.__name__} cannot be stored; add it to the records")
        names = [each.name for each in fields(value)] if is_dataclass(value) else value._fields
        return {kind.__name__: {name: self.pack(getattr(value, name)) for name in names}}


def _unpacked(value: Any, tail: bytes, shared: Mapping[str, object]) -> Any:
    if type(value) is list:
        return tuple([each if type(each) is int else _unpacked(each, tail, shared) for each in value])
    if type(value) is not dict:
        return value
    [(tag, inner)] = value.items()
    if tag in _RENAMED_RECORDS:
        tag = _RENAMED_RECORDS[tag]
    if tag in _MODULES:
        renamed = _RENAMED_IN_ANY_RECORD | _RENAMED_FIELDS.get(tag, {})
        kept = {name: each for name, each in inner.items() if name not in _DROPPED_FIELDS.get(tag, ())}
        values = {renamed.get(name, name): _unpacked(each, tail, shared) for name, each in kept.items()}
        return _record(tag)(**values)
    if tag == "shared":
        return shared[inner]
    if tag == "array":
        dtype, shape, start, size = inner
        return np.frombuffer(tail[start : start + size], dtype).reshape(shape).copy()
    if tag == "table":
        return read_table(io.BytesIO(tail[inner[0] : inner[0] + inner[1]]))
    items = _unpacked(inner, tail, shared)
    if tag == "code":
        start, bits, n, k, more = items
        code = Code(sp.csr_matrix((np.ones(len(bits), np.uint8), bits, start), (len(start) - 1, n)), **more)
        vars(code)["k"] = k  # spares each job the elimination
        return code
    return list(items) if tag == "list" else {"dict": dict, "Counter": Counter}[tag](dict(items))


def save(path: Path, value: object, **shared: object) -> None:
    """Behind a format version and a checksum. The `shared` objects are stored by their names alone."""
    packer = _Packer(shared)
    head = json.dumps(packer.pack(value), separators=(",", ":")).encode()
    body = zlib.compress(head + b"\n" + packer.tail.getvalue(), 1)
    with replacing(path) as scratch:
        scratch.write_bytes(MAGIC + hashlib.sha256(body).digest() + body)


def whole(path: Path, magic: bytes = MAGIC) -> bytes | None:
    """The body of a file, or None if it is missing, damaged or of another format."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    body = data[len(magic) + 32 :]
    return body if data.startswith(magic + hashlib.sha256(body).digest()) else None


def load(path: Path, **shared: object) -> Any:
    """What was saved, or None."""
    if (body := whole(path)) is None:
        return None
    try:
        head, _, tail = zlib.decompress(body).partition(b"\n")
        return _unpacked(json.loads(head), tail, shared)
    except (zlib.error, ValueError, KeyError, TypeError, AttributeError):  # not of our making
        return None
