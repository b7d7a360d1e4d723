"""Which pixels a column or image of flags marks as bad. In a mask, some programs write 1 for bad and some for good."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.spectra import names

# In a mask of unknown convention, the rarer value means bad if at most this share of the pixels has it.
_FEW = 0.2


@dataclass(frozen=True)
class Flags:
    name: str
    # What a value other than 0 means, if the user or the pipeline says so.
    marks: Literal["bad", "good"] | None = None
    # The bits that count, where the others only warn.
    bits: int | None = None

    def bad_pixels(self, values: Array) -> tuple[Array, str]:
        """The bad pixels, and what had to be assumed."""
        values = np.nan_to_num(values)
        marked = values != 0 if self.bits is None else values.astype(np.int64) & self.bits != 0
        parts = set(names.words(self.name))
        if self.marks or parts & {"gpm", "good", "goodpix"}:
            return marked if self.marks == "bad" else ~marked, ""
        share = marked.mean()
        if "mask" in parts and not parts & {"bad", "pix", "bit"} and 0 < share < 1 and (values[marked] == 1).all():
            if _FEW < share < 1 - _FEW:
                raise InputError(
                    f"{self.name} is 1 for {share:.0%} of its pixels, and does not say whether those are the good "
                    f'or the bad ones. Set [data] columns = {{good = "{self.name}"}} or {{bad = "{self.name}"}}.'
                )
            bad = int(share < 0.5)
            return marked == bad, f"the few pixels where {self.name} is {bad} are taken as the bad ones"
        if share > 0.5:
            return np.zeros_like(marked), "the quality flags mark most pixels and are ignored"
        return marked, ""
