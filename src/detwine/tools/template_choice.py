"""The templates that suit a star best, from one file or from a folder."""

import os
from pathlib import Path
from typing import Any

from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.words import listed
from detwine.tools.correlation import LEAST_SIGNIFICANCE
from detwine.tools.template import Template
from detwine.tools.template_fit import Candidate, Star, first_guess, fit_templates

_SHORTLIST = 5
_LEAST_GAP = 9.0  # in chi-square


def is_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def best_templates(
    star: Star, source: Any, lags: Array, blur: float | None, medium: str | None, warnings: list[Notice]
) -> list[Candidate]:
    """The best one, then those that leave at most twice its misfit beyond the noise."""
    sources = [source]
    if is_folder(source):
        sources = sorted(path for path in Path(source).iterdir() if path.is_file() and not path.name.startswith("."))
    shortlist: list[Candidate] = []
    skipped = {}
    for item in sources:
        try:
            shortlist.append(first_guess(star, Template(item, medium), lags, blur or 0.0))
        except InputError as error:
            if item is source:
                raise
            skipped[item.name] = str(error)
        shortlist = sorted(shortlist, key=lambda candidate: candidate.comparison.misfit)[:_SHORTLIST]
    cause = next(iter(skipped.values()), "It is empty.")
    if not shortlist:
        raise InputError(f"{source} holds no template for star {star.name.upper()}. {cause}")
    if (
        skipped
        and (notice := Notice("template-skipped", f"Left out: {listed(list(skipped))}. {cause}")) not in warnings
    ):
        warnings.append(notice)
    refuse_doubtful(star, shortlist[0])
    shortlist = [candidate for candidate in shortlist if candidate.comparison.significance >= LEAST_SIGNIFICANCE]
    if len(shortlist) < 2:
        return shortlist
    misfits = [star.compare(fit_templates([star], [candidate], blur).depths[0]).misfit for candidate in shortlist]
    limit = min(misfits) + max(min(misfits), _LEAST_GAP)
    ranked = sorted(zip(misfits, shortlist, strict=True), key=lambda pair: pair[0])
    return [candidate for misfit, candidate in ranked if misfit <= limit]


def refuse_doubtful(star: Star, best: Candidate) -> None:
    label = f"Star {star.name.upper()} and {best.template.name}"
    if best.comparison.significance < LEAST_SIGNIFICANCE:
        raise InputError(
            f"{label} are no more alike than by chance. Try another template or range, or raise max_velocity."
        )
    if best.at_edge:
        raise InputError(f"{label} agree best at the edge of the search. Raise max_velocity.")
