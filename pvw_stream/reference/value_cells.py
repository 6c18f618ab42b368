"""Turn the cells of a column of values into numbers: scores, weights, or the codes of classes."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvw_stream.errors import InputError
from pvw_stream.quantities import shortened
from pvw_stream.reference.consequences import SEPARATORS, classes_in, precedence
from pvw_stream.runtime.arrow_tables import masked, numbers
from pvw_stream.runtime.chunks import Bools, Floats
from pvw_stream.sumstats.text.numbers import read_numbers, to_floats
from pvw_stream.sumstats.text.strings import as_text, flags, offsets, present_text
from pvw_stream.weights.adaptive.strata import MOST_CLASSES, MOST_STRATA

T = TypeVar("T")


class Classes:
    """The distinct labels of a column, numbered as they first appear."""

    def __init__(self, limit: int, refusal: str) -> None:
        self._limit, self._refusal = limit, refusal
        self.names = pa.array([], pa.string())
        self._ranks: Floats | None = None

    def codes(self, labels: pa.Array) -> Floats:
        """Return the number of each label, or NaN for a null. New labels are added."""
        self.names = pc.unique(pa.concat_arrays([self.names, pc.unique(labels).drop_null()]))
        if len(self.names) > self._limit:
            raise InputError(self._refusal)
        return numbers(pc.index_in(labels, self.names).cast(pa.float64()))

    def ranked(self, codes: Floats) -> Floats:
        """Return codes that grow with precedence. The first call renumbers `names`, which must be whole."""
        if self._ranks is None:
            names = self.names.to_pylist()
            order = sorted(range(len(names)), key=lambda number: precedence(names[number]), reverse=True)
            self.names = self.names.take(pa.array(order, pa.int64()))
            self._ranks = np.append(np.argsort(order), np.nan)
        return self._ranks.take(np.nan_to_num(codes, nan=len(self.names)).astype(np.intp))

    def labels(self, codes: Floats) -> pa.Array:
        return self.names.take(masked(np.nan_to_num(codes).astype(np.int64), ~np.isnan(codes)))


def group_classes(limit: int, source: str) -> Classes:
    return Classes(limit, f"{source} names more than the limit of {limit:,} groups.")


def group_labels(cells: pa.Array, *, are_lists: bool) -> pa.Array:
    """Return each cell's group. A list, with a class for each transcript, is named by its distinct ones."""
    coded = pc.dictionary_encode(present_text(cells))
    listing = flags(pc.match_substring_regex(coded.dictionary, SEPARATORS))
    lists = [classes_in(cell, is_list=are_lists) for cell in coded.dictionary.filter(listing).to_pylist()]
    labels = pa.array([",".join(each) or None for each in lists], pa.string())
    return pc.replace_with_mask(coded.dictionary, listing, labels).take(coded.indices)


def agreed_values(cells: pa.Array) -> pa.Array:
    """Return the one value that a list has for all transcripts. Lists of several keep them, as in 1;2."""
    text = pc.replace_substring_regex(as_text(cells), SEPARATORS, ";")
    text = pc.ascii_trim(pc.replace_substring_regex(text, r"(^|;)(\.(;|$))+", ";"), ";")
    lists = pc.split_pattern(text.fill_null(""), ";")
    first, rows = pc.list_element(lists, 0), numbers(pc.list_parent_indices(lists))
    differing = rows[flags(pc.not_equal(lists.flatten(), first.take(rows)))]
    return pc.if_else(np.bincount(differing, minlength=len(text)) > 0, text, first)


def checked_weights(text: pa.Array, decimal_comma: bool, source: str) -> Floats:
    values = to_floats(text, decimal_comma)
    invalid = ~((values >= 0) & np.isfinite(values))
    if invalid.any():
        row = int(np.argmax(invalid))
        cell = repr(text[row].as_py()) if text[row].as_py() else "a missing value"
        raise InputError(
            f"{source}: weights must be numbers, 0 or more, but there is {cell} among them. "
            "If that is a header, name it with --weight-column."
        )
    return values


class _NotAScoreError(Exception):
    """A cell holds text."""


class CovariateCells:
    """Reads a covariate's cells as scores or, if it has `classes`, as their codes."""

    def __init__(self, name: str, decimal_comma: bool, classes: Classes | None) -> None:
        self._name, self._decimal_comma, self.classes = name, decimal_comma, classes

    def values(self, cells: pa.Array) -> Floats:
        """Return the value of each cell, taken whole."""
        if self.classes is None:
            scores, is_text = read_numbers(cells, "statistic", self._decimal_comma)
            if is_text.any():
                raise _NotAScoreError
            return scores
        try:
            return self.classes.codes(present_text(cells))
        except InputError:
            self.refuse_a_spoilt_score()
            raise

    def foremost(self, cells: pa.Array, *, are_lists: bool) -> tuple[Floats, Bools]:
        """Return each cell's largest score or first class by precedence, and which cells have others."""
        if self.classes is None:
            return self._largest(cells, are_lists)
        coded = pc.dictionary_encode(as_text(cells), null_encoding="encode")
        distinct = present_text(coded.dictionary)
        listing = flags(pc.match_substring_regex(distinct, SEPARATORS))
        lists = [classes_in(cell, is_list=are_lists) for cell in distinct.filter(listing).to_pylist()]
        firsts = pa.array([each[0] if each else None for each in lists], pa.string())
        several = np.zeros(len(distinct), bool)
        several[listing] = [len(each) > 1 for each in lists]
        which = numbers(coded.indices)
        return self.values(pc.replace_with_mask(distinct, listing, firsts)).take(which), several.take(which)

    def _largest(self, cells: pa.Array, are_lists: bool) -> tuple[Floats, Bools]:
        scores, listing = read_numbers(cells, "statistic", self._decimal_comma)
        if are_lists and cells.type == pa.string():
            listing |= flags(pc.match_substring(cells, ","))
        several = np.zeros(len(cells), bool)
        if listing.any():
            separator = ";" if self._decimal_comma and not are_lists else "[;,]"
            lists = pc.split_pattern_regex(cells.filter(listing), separator)
            parts, starts = self.values(lists.values), offsets(lists)[:-1]
            scores = scores.copy()
            scores[listing] = np.fmax.reduceat(parts, starts)
            several[listing] = np.fmin.reduceat(parts, starts) < scores[listing]
        return scores, several

    def refuse_a_spoilt_score(self) -> None:
        """Refuse classes that are nearly all numbers."""
        assert self.classes is not None
        names = self.classes.names
        is_text = read_numbers(names, "statistic", self._decimal_comma)[1]
        texts = int(is_text.sum())
        if len(is_text) - texts > max(MOST_STRATA, texts):
            cell = shortened(names[int(is_text.argmax())].as_py())
            raise InputError(f"{self._name} holds numbers, but also {cell!r}. Write NA for a missing value.")


def as_scores_or_classes(
    name: str, decimal_comma: bool, work: Callable[[CovariateCells], T]
) -> tuple[T, Classes | None]:
    """Return what `work` makes of a covariate, and its classes. It starts again if a cell is no score."""
    try:
        return work(CovariateCells(name, decimal_comma, None)), None
    except _NotAScoreError:
        pass
    classes = Classes(MOST_CLASSES, f"{name} has more than the limit of {MOST_CLASSES:,} classes.")
    cells = CovariateCells(name, decimal_comma, classes)
    done = work(cells)
    cells.refuse_a_spoilt_score()
    return done, classes
