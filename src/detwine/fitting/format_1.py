"""The state of a fit in a checkpoint of format 1, in today's form."""

from typing import Any

import numpy as np

from detwine.fitting.tuning.continuum import Continuum
from detwine.fitting.tuning.tuning import RangeTuning, Tuning
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import Lines, Term


def migrated(tree: dict[str, Any]) -> dict[str, Any]:
    """Its last tuning is kept, so that a finished fit's minimum, scans and bootstraps stay as they were."""
    tunings, generic = tree.pop("tunings"), tree.pop("generic_priors", None)
    del tree["first_mask"]
    tree |= {"tunings": len(tunings), "inherited": True, "looks": int(tree.pop("looked_again")), "searched_with": "[]"}
    if tunings:
        last = tunings[str(len(tunings) - 1)]
        ranges = [_range(last, index, Prior(*generic[:, index, :1])) for index in range(generic.shape[1])]
        tree["tuning"] = Tuning(ranges, np.zeros(last["weight_factors"].shape[1]))
    return tree


def _range(tuning: dict[str, Any], index: int, generic: Prior) -> RangeTuning:
    prior, ones = (
        Prior(tuning["smoothing"][index], tuning["damping"][index]),
        np.ones(tuning["weight_factors"].shape[1]),
    )
    stars, polynomial = tuning["support"].shape[1], tuning["continuum"][index]
    static = [
        Term("static", 0.0, Lines.none(ones.size), ones, 0 * ones, prior.of([component]), given=True)
        for component in range(stars, prior.damping.size)
    ]
    return RangeTuning(
        mixture=Mixture(prior.of(range(stars)), tuple(static)),
        generic=generic,
        trust=ones,
        continuum=Continuum(polynomial, np.empty((ones.size, 0)), 0 * polynomial) if polynomial.size else None,
        noise_scale=float(tuning["noise_scales"][index]),
        **{name: tuning[name][tuning[name][:, 0] == index, 1:] for name in ("masked", "rejected")},
        **{name: tuning[name][index] for name in ("along", "weight_factors", "variance_factors", "support")},
    )
