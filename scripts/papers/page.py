"""A paper's results as Markdown."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from papers.plots import Bars, Lines

MODEL_TOLERANCE_DB = 0.3

_INTRODUCTION = """\
# The papers, reproduced

`python scripts/reproduce.py --out docs --force` writes this page. Add `--quick` to count fewer bits, or a
number such as `002` for one paper. Every figure of ours is [simulated](simulation.md); none is measured.

- A paper's **simulations** are repeated with perfect channel knowledge, and its **experiments** through real
  samples and the whole receiver, unless a table says otherwise.
- No paper gives its measured response as numbers, so a stated model stands in. One number, the noise level,
  is fitted to one baseline (marked *fit*). Everything else is predicted.
- Schemes have equal mean power, so Es/N0 falls as the band widens. The limit is a BER of 3.8e-3.
- **Model** figures come from a separate symbol-level model of each scheme, and check our arithmetic.
- Counting errors leaves about 0.1 dB, or 1 to 2 % of a bandwidth, uncertain (twice that with `--quick`).
"""


class Table(NamedTuple):
    """`why` says why our figures differ from the paper's."""

    caption: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    why: str = ""


class Claim(NamedTuple):
    """Something that a paper says, and whether our results bear it out. `cause` is shown if they do not."""

    text: str
    holds: bool
    cause: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    citation: str
    model: str
    panels: Sequence[Bars | Lines]
    tables: Sequence[Table]
    claims: Sequence[Claim]


def figure(value: float, digits: int = 1) -> str:
    """A number, or a dash where there is none."""
    return "–" if math.isnan(value) else f"{value:z.{digits}f}"


def beside(theirs: Iterable[float], ours: Iterable[float], digits: int = 1) -> list[str]:
    """Cells that read "theirs / **ours**"."""
    return [f"{figure(a, digits)} / **{figure(b, digits)}**" for a, b in zip(theirs, ours, strict=True)]


def rising(*values: float) -> bool:
    return all(low < high for low, high in pairwise(values))


def model_claim(model: Iterable[float], ours: Iterable[float], cause: str = "") -> Claim:
    agree = all(abs(a - b) <= MODEL_TOLERANCE_DB for a, b in zip(model, ours, strict=True))
    return Claim(f"(Model) every figure is within {MODEL_TOLERANCE_DB} dB", agree, cause)


def page(sections: Mapping[str, Section], quick: bool) -> str:
    parts = [_INTRODUCTION + ("\n**This copy was made with `--quick`.**\n" if quick else "")]
    parts += [section_text(number, section, plot=True) for number, section in sections.items()]
    return "\n".join(parts)


def section_text(number: str, section: Section, plot: bool = False) -> str:
    parts = [f"## Paper {number}: {section.title}", _wrapped(section.citation), _wrapped(section.model)]
    if plot:
        parts.append(f"![Results for paper {number}](papers/{number}.png)")
    for table in section.tables:
        parts += [_wrapped(table.caption), _table(table.heads, table.rows), _wrapped(table.why)]
    verdicts = [
        (claim.text, "holds" if claim.holds else f"**No.** {claim.cause or 'The cause is not known.'}")
        for claim in section.claims
    ]
    parts.append(_table(("The paper claims", "Here"), verdicts))
    return "\n\n".join(filter(None, parts)) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 115, break_on_hyphens=False, break_long_words=False)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])
