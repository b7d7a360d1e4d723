"""The state of a fit in checkpoints of formats 1 and 2, in the form of format 3.

The terms are carried over exactly, so that a finished fit's minimum, scans and bootstraps stay as they were.
"""

import json
from typing import Any

import numpy as np

Tree = dict[str, Any]

_IN_BARYCENTRE = ("nebula", "interstellar", "third_star")
_EQUALLY_STRONG, _UNORDERED = "The stars' lines are about equally strong", "The stars are too alike"
_OBSOLETE = ("tuning", "tunings", "stale", "looks", "base", "absent", "fits_light", "hides_star", "searched_with")


def migrated(tree: Tree, version: int) -> Tree:
    if "fit" not in tree:  # a bootstrap's or a limit's rows, whose form has not changed
        return tree
    fit = _from_format_1(dict(tree["fit"])) if version == 1 else dict(tree["fit"])
    static = json.loads(tree["fingerprint"]["settings"]).get("[model] static")
    assumptions = json.loads(fit["assumptions"])
    new = {"inherited": 1 if fit["inherited"] else 2, "refits": fit["tunings"], "is_named": True}
    new |= {"toss_up": any(text.startswith(_EQUALLY_STRONG) for text in assumptions)}
    new |= {"unordered": any(text.startswith(_UNORDERED) for text in assumptions)}
    if "tuning" in fit and "base" in fit:
        ranges = fit["tuning"]["ranges"]
        new["hypothesis"] = {
            "point": fit["base"],
            "mixtures": {index: _mixture(part, static) for index, part in ranges.items()},
            "drift": fit["tuning"]["drift"],
            "fits_light": fit.get("fits_light", False),
            "hints": {},
        }
    return tree | {"fit": {name: value for name, value in fit.items() if name not in _OBSOLETE} | new}


def _mixture(part: Tree, static: str | None) -> Tree:
    terms = [own for term in _in_order(part["terms"]) for own in _at_rest(term, static)]
    for own in _in_order(part["variations"]):
        kept = {name: own[name] for name in ("star", "velocities", "first", "patterns", "amplitudes")}
        terms.append(kept | {"form": "variation", "variance": own["doubt"], "name": f"varying_{'abcd'[own['star']]}"})
    masked = np.concatenate([np.empty(0, int), *(np.arange(first, last + 1) for first, last in part["masked"])])
    terms.append({"form": "outliers", "rejected": part["rejected"], "masked": masked})
    terms += [part["continuum"] | {"form": "continuum"}] if "continuum" in part else []
    along = part["along"] if part["along"].size else np.ones(1)
    terms.append({"form": "weights", "epochs": part["trust"] * part["weight_factors"], "along": along})
    kept = {name: part[name] for name in ("stars", "generic", "noise_scale")}
    return kept | {"detection": part["support"], "terms": dict(zip(map(str, range(len(terms))), terms, strict=True))}


def _at_rest(term: Tree, static: str | None) -> list[Tree]:
    kind, lines = term["kind"], term["lines"]
    is_still = kind in _IN_BARYCENTRE or (kind == "static" and static == "nebular")
    own = {name: lines[name] for name in ("pixels", "profile", "group", "strengths")}
    own |= {"frame": "barycentre" if is_still else "observer", "drift": term["drift"], "name": kind}
    narrow = own | {"form": "narrow_lines", "error": lines["error"], "variance": lines["doubt"]}
    if "prior" not in term:
        return [own | {"form": "shared_lines"} if kind == "moonlight" else narrow]
    own |= {} if lines["pixels"].size else {"strengths": term["strengths"][:, None]}
    own |= {name: term[name] for name in ("prior", "start", "given")} | {"form": "rest_spectrum"}
    own |= {"multiplies": kind == "tellurics", "confined": kind not in ("third_star", "moonlight", "static")}
    return [own, *[narrow | {"profile": 0 * lines["profile"], "name": ""}] * bool(lines["doubt"].any())]


def _in_order(numbered: Tree) -> list[Tree]:
    return [numbered[str(index)] for index in range(len(numbered))]


def _from_format_1(fit: Tree) -> Tree:
    """To format 2, which kept only the last tuning."""
    tunings, generic = fit.pop("tunings"), fit.pop("generic_priors", None)
    del fit["first_mask"], fit["looked_again"]
    if tunings:
        last = tunings[str(len(tunings) - 1)]
        ranges = {str(index): _range(last, index, generic[:, index, :1]) for index in range(generic.shape[1])}
        fit["tuning"] = {"ranges": ranges, "drift": np.zeros(last["weight_factors"].shape[1])}
    return fit | {"tunings": len(tunings), "inherited": True}


def _range(tuning: Tree, index: int, generic: np.ndarray) -> Tree:
    def prior(components: slice) -> Tree:
        return {name: tuning[name][index][components] for name in ("smoothing", "damping")}

    ones, stars, polynomial = (
        np.ones(tuning["weight_factors"].shape[1]),
        tuning["support"].shape[1],
        tuning["continuum"][index],
    )
    lines = dict.fromkeys(("profile", "error", "doubt"), np.empty(0)) | dict.fromkeys(
        ("pixels", "group"), np.empty(0, int)
    )
    static = {"kind": "static", "start": 0.0, "strengths": ones, "drift": 0 * ones, "given": True}
    static |= {"prior": prior(slice(stars, None)), "lines": lines | {"strengths": ones[:, None]}}
    part = {
        "stars": prior(slice(stars)),
        "terms": {"0": static} if tuning["damping"].shape[1] > stars else {},
        "variations": {},
        "generic": {"smoothing": generic[0], "damping": generic[1]},
        "trust": ones,
        "noise_scale": float(tuning["noise_scales"][index]),
        **{name: tuning[name][tuning[name][:, 0] == index, 1:] for name in ("masked", "rejected")},
        **{name: tuning[name][index] for name in ("along", "weight_factors", "support")},
    }
    if polynomial.size:
        part["continuum"] = {"polynomial": polynomial, "ripples": np.empty((ones.size, 0)), "sizes": 0 * polynomial}
    return part
