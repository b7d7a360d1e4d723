"""What a result knows of its eclipses, for the tools and the views of it."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Estimate, Result
from detwine.core.settings import ECLIPSE_NAMES
from detwine.core.spectrum import Spectrum


def eclipse_estimates(result: Result) -> dict[str, Estimate]:
    """Empty if eclipses are not in the model. One without an error was held."""
    return {name: Estimate(**own) for name, own in (result.diagnostics.get("eclipse") or {}).items()}


def is_declared(result: Result) -> bool:
    """Whether the run gave the geometry."""
    return bool(result.settings.get("eclipse"))


def hidden_light(result: Result) -> Array:
    """[epoch, star]: the share of the light of A and of B that is hidden."""
    nothing = np.zeros(len(result.epochs["time"]))
    return np.column_stack([result.epochs.get(f"hidden_{star}", nothing) for star in ECLIPSE_NAMES])


def separated_spectra(result: Result) -> dict[str, Spectrum]:
    """Without the eclipses' terms, which are unrotated copies of the stars that only serve to rebuild the model."""
    return {name: own for name, own in result.spectra.items() if name not in ECLIPSE_NAMES.values()}


def outside_eclipse(result: Result, light: Array) -> Array:
    """Light fractions [epoch, star], as they would be if nothing were hidden."""
    if not (hidden := hidden_light(result)).any():
        return light
    found = eclipse_estimates(result)
    pair = np.array([found[f"light_{star}"].value for star in ECLIPSE_NAMES], float)
    outside = light * (1 - hidden @ pair)[:, None]
    outside[:, : pair.size] = pair
    return outside
