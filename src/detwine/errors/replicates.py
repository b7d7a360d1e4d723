"""The spread of the elements and derived quantities over bootstrap replicates."""

from collections.abc import Mapping

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Estimate
from detwine.core.studies import PERCENTILES, Spread
from detwine.orbits.coordinates import wrapped
from detwine.orbits.derived import derived_quantities


def replicate_columns(
    rows: Array, best: Mapping[str, float], derived: Mapping[str, Estimate], stars: int
) -> dict[str, Array]:
    """Each element and `derived` quantity by replicate, with angles and times on the same cycle as the fit's."""
    columns = dict(zip(best, rows.T.copy(), strict=True)) | {name: np.full(len(rows), np.nan) for name in derived}
    for index in np.flatnonzero(np.isfinite(rows).all(axis=1)) if derived else ():
        found = derived_quantities(dict(zip(best, rows[index].tolist(), strict=True)), None, stars)
        for name in derived:
            columns[name][index] = found[name].value
    centres = {**best, **{name: estimate.value for name, estimate in derived.items()}}
    cycles = {"omega": 360.0, "outer_omega": 360.0, "cd_omega": 360.0, "t_conjunction": columns["period"]}
    for name, cycle in cycles.items():
        if (centre := centres.get(name)) is not None:
            columns[name] = centre + wrapped(columns[name] - centre, cycle)
    return columns


def spreads(estimates: Mapping[str, Estimate], columns: Mapping[str, Array]) -> dict[str, Spread]:
    """Of the estimates that have a formal error."""
    found = {}
    for name, estimate in estimates.items():
        values = columns[name][np.isfinite(columns[name])]
        if estimate.value is not None and estimate.error and values.size > 1:
            percentiles = tuple(np.percentile(values, PERCENTILES).tolist())
            found[name] = Spread(estimate.value, estimate.error, float(values.std(ddof=1)), percentiles)
    return found
