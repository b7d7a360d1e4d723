"""How a result's verdict and warnings pass into all that is made from it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from detwine.core.errors import Notice
from detwine.core.verdict import reasons_of, verdict_of


class Judged(Protocol):
    """A result, or anything that was made from one."""

    @property
    def verdict(self) -> str: ...
    @property
    def reasons(self) -> str: ...
    @property
    def warnings(self) -> list[Notice]: ...


@dataclass(frozen=True, kw_only=True)
class Inherited:
    # The result's verdict. Empty if this was made without a result, or stored by an earlier release.
    verdict: str = ""
    reasons: str = field(default="", repr=False)
    # This object's own warnings, followed by the result's.
    warnings: list[Notice] = field(default_factory=list)


def verdict_record(found: Judged) -> dict[str, Any]:
    """For JSON."""
    return {"verdict": found.verdict, "reasons": found.reasons, "warnings": found.warnings}


def inherited_from(warnings: Sequence[Notice], own: Iterable[Notice] = ()) -> dict[str, Any]:
    """The fields of `Inherited`, from a result's warnings. A study's `own` warnings do not affect the verdict:
    they may have the same codes, as a scan's no-convergence does."""
    return {"verdict": verdict_of(warnings), "reasons": reasons_of(warnings), "warnings": [*own, *warnings]}
