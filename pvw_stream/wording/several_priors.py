"""Say a message once, however many priors it concerns.

A topic writes its sentences for one prior. Messages are the same if their first sentences differ only in
their figures, which then become ranges. What follows, such as examples from each file, may differ freely.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pvw_stream.config.summary import Summary
from pvw_stream.quantities import MOST_NAMED, counted, first_few
from pvw_stream.wording.message import Message

_FIGURE = r"(?<![\w./=:+-])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?%?(?![\w/:%]|[.,-]\w)"
_LABEL = r"\b(?:line|row|column|chromosome) \d+(?:,\d{3})*(?:, \d+)*"  # a number that counts nothing
_END_OF_FIRST_SENTENCE = re.compile(r"(?<=\.) |(?<=\d) (?=\((?:line|row) \d)")
_MOST_DETAILS = 3
_FOR_ALL_PRIORS = ("--prior-column", "--prior-where")


@dataclass(frozen=True)
class _Text:
    """Words about one prior, with a figure between each two of the `pieces`."""

    prior: str
    pieces: tuple[str, ...]
    figures: tuple[str, ...]

    @classmethod
    def of(cls, prior: str, text: str, path: str) -> "_Text":
        pieces, figures, start = [], [], 0
        for found in re.finditer(f"{re.escape(path)}|{_LABEL}|({_FIGURE})", text):
            if found[1]:
                pieces.append(text[start : found.start()])
                figures.append(found[1])
                start = found.end()
        return cls(prior, (*pieces, text[start:]), tuple(figures))

    @property
    def form(self) -> tuple[str, ...]:
        """Return the words, so that "1 row" is like "2 rows"."""
        first, *others = self.pieces
        return first, *(re.sub(r"^( \w+?)s\b", r"\1", piece) for piece in others)


def _range(figures: Sequence[str]) -> str:
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "").rstrip("%")))
    return " to ".join(dict.fromkeys([ordered[0], ordered[-1]]))


def _with_ranges(texts: Sequence[_Text]) -> str:
    """Return texts of one form as one."""
    pieces = [max(each, key=len) for each in zip(*(text.pieces for text in texts), strict=True)]
    ranges = [_range(each) for each in zip(*(text.figures for text in texts), strict=True)]
    return "".join(piece + figures for piece, figures in zip(pieces, [*ranges, ""], strict=True))


def _names(texts: Sequence[_Text], priors: int) -> str:
    if len(texts) == priors > MOST_NAMED:
        return f"All {priors} priors"
    return first_few([text.prior for text in texts], "prior")


def _details(texts: Sequence[_Text], priors: int) -> str:
    """Return the first few of the different things that follow the first sentence."""
    by_form: dict[tuple[str, ...], list[_Text]] = {}
    for text in texts:
        by_form.setdefault(text.form, []).append(text)
    groups = [group for form, group in by_form.items() if form != ("",)]
    said = [f"For {_names(group, priors)}: {_with_ranges(group)}" for group in groups[:_MOST_DETAILS]]
    if others := sum(map(len, groups[_MOST_DETAILS:])):
        said.append(f"For {counted(others, 'other prior')}, see `priors` in summary.json.")
    return " ".join(said)


def _together(parts: Sequence[tuple[_Text, _Text]], priors: int) -> str:
    firsts, rests = zip(*parts, strict=True)
    first = f"{_names(firsts, priors)}: {_with_ranges(firsts)}"
    if len({rest.form for rest in rests}) == 1:
        text = f"{first} {_with_ranges(rests)}".rstrip()
    else:
        text = f"{first.removesuffix('.')}. {_details(rests, priors)}"
    shared = [flag for flag in _FOR_ALL_PRIORS if flag in text]
    if shared and len(parts) < priors:
        text += f" {shared[0]} holds for every prior; a table for --priors can set it for one."
    return text


def _prior_names(summary: Summary) -> dict[int, str]:
    """Return, by the identity of each prior's study, its path, or its name if the path does not tell."""
    studies = [prior.study for prior in summary.joined.priors]
    uses = Counter(study.name for study in studies)
    return {
        id(study): study.name if uses[study.name] == 1 else options.name
        for study, options in zip(studies, summary.options.priors, strict=True)
    }


def said_once(summary: Summary, messages: Sequence[Message]) -> list[Message]:
    """Return the messages, with those that several priors share joined in the place of the first."""
    names = _prior_names(summary)
    if len(names) < 2:
        return list(messages)
    places: list[tuple[Message, list[tuple[_Text, _Text]]]] = []
    shared: dict[tuple[str, ...], list[tuple[_Text, _Text]]] = {}
    repeats: Counter[tuple[str, ...]] = Counter()  # two messages about one prior stay two
    for message in messages:
        if message.study is None or id(message.study) not in names:
            places.append((message, []))
            continue
        name, path = names[id(message.study)], message.study.name
        texts = [*_END_OF_FIRST_SENTENCE.split(message.text, maxsplit=1), ""]
        first, rest = _Text.of(name, texts[0], path), _Text.of(name, texts[1], path)
        repeats[name, *first.form] += 1
        key = (message.kind, str(repeats[name, *first.form]), *first.form)
        if key not in shared:
            places.append((message, shared.setdefault(key, [])))
        shared[key].append((first, rest))
    return [
        replace(message, text=_together(parts, len(names)), study=None) if parts else message
        for message, parts in places
    ]
