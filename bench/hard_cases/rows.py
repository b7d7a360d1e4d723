"""The cases, by group. `systems` is the simulator's module."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Row:
    scenario: str
    options: dict = field(default_factory=dict)
    # Changes to the scenario's run file.
    sections: dict = field(default_factory=dict)
    # control(systems, folder, seed, options) writes the same system without the foreign light.
    control: Callable | None = None
    # The terms that the result must have. None leaves them unchecked.
    terms: tuple | None = ()

    @property
    def name(self):
        return " ".join([self.scenario, *(f"{key}={value!r}" for key, value in self.options.items())])


def dark_sky(systems, folder, seed, options):
    systems.sky(folder, seed, **options | {"height": 0})


def no_atmosphere(systems, folder, seed, options):
    systems._cool_pair(seed, options.get("light_b", 0.3), span=(6860.0, 6980.0)).write(folder)


def no_nebula(systems, folder, seed, options):
    systems.ob_normalised(folder, seed)


def lone_star(systems, folder, seed, options):
    series = systems._survey([systems._survey_star(150)], [1.0], options.get("k_a", 54), 0, 33, seed)
    series.model = {"stars": 1}
    del series.start["k_b"]
    series.write(folder)


def diluted_pair(systems, folder, seed, options):
    """The pair's lines are as shallow against the noise as they are beside the other stars."""
    quadruple = "light_cd" in options
    series = systems._cool_pair(seed, 0.4 if quadruple else 0.3, 24 if quadruple else 16)
    replace(series, snr=100 * (1 - options["light_cd" if quadruple else "light_c"])).write(folder)


def no_moon(systems, folder, seed, options):
    systems.moonlit(folder, seed, share=0)


def short_exposures(systems, folder, seed, options):
    systems.smeared(folder, seed, exposure=1e-6, declared=False)


def known_zero_point(systems, folder, seed, options):
    systems.two_instruments(folder, seed, offset=0)
    table = folder / "epochs.csv"
    table.write_text(table.read_text().replace("second", "first"))


def _rows(scenario, control, terms, *options, **sections):
    return [Row(scenario, own, sections, control, terms) for own in options]


_BOTH_PERIODS = {"model": {"stars": 4, "light": None}, "orbit": {"cd_period": 4.71, "fixed": ["period", "cd_period"]}}
_MANY = {"lines": 15, "snr": 100}
_UNDECLARED = {"stars": 2, "declared": False}

GROUPS = {
    "foreign-light": [
        *_rows("sky", dark_sky, ("airglow",), {}, {"height": 1.5}, _MANY | {"height": 0.8}, _MANY | {"height": 0.15}),
        *_rows("tellurics", no_atmosphere, ("tellurics",), {"static": ""}, {"static": "", "light_b": 0.1}),
        *_rows("tellurics", no_atmosphere, ("static",), {}, {"light_b": 0.1}),
        *_rows("star_in_nebula", lone_star, ("static",), {}, {"k_a": 25}),
        *_rows("star_in_nebula", lone_star, ("nebula",), _UNDECLARED, _UNDECLARED | {"k_a": 100}),
        *_rows("nebular", no_nebula, ("static",), {"spread": 1}, {}, {"spread": 6, "ratios": 0.3}),
        *_rows("third_star", diluted_pair, ("third_star",), {"light_c": 0.3}, {"light_c": 0.05, "drift": 4}),
        *_rows(
            "third_star",
            diluted_pair,
            (),
            *({"fit_as": "three", "light_c": c, "drift": d} for c, d in ((0.1, 0), (0.4, 6))),
        ),
        *_rows("quadruple", diluted_pair, (), {"light_cd": 0.3}, {"light_cd": 0.12}, **_BOTH_PERIODS),
        *_rows("moonlit", no_moon, ("moonlight",), {}, {"share": 0.6, "nights": (3, 11, 12, 20)}),
        *_rows("smeared", short_exposures, (), {}, {"exposure": 0.09}),
        *_rows("two_instruments", known_zero_point, (), {}, {"offset": -4}),
    ],
    "sound": [
        *(
            Row(name)
            for name in ("cool_clean", "ob_normalised", "stripped_be", "blended", "noisy", "twins", "drifting")
        ),
        *_rows("faint_companion", None, (), {}, {"light_b": 0.02}, {"light_b": 0.05}),
    ],
    "bias": [
        *_rows("narrow_and_broad", None, (), {}, {"k_b": 4, "snr": 50}),
        Row("low_resolution"),
        Row("one_line"),
        Row("changing_light", {"ellipsoidal": 0.05}),
    ],
    "continuum": [
        *_rows(
            "faint_companion",
            None,
            (),
            {"light_b": 0.02, "rms": 0.005},
            {"rms": 0.005},
            {"light_b": 0.05, "normalise": True},
        ),
        Row("ob_raw"),
        Row("ob_normalised", {"rms": 0.005}),
        Row("echelle"),
        Row("ripple"),
    ],
    "errors": [
        *_rows("stripped_be", None, ("varying_b",), {"varies": 0.15}, {"varies": 0.4, "red": True}),
        *_rows("pulsating", None, None, {}, {"amplitude": 0.06}),
        *_rows("spotted", None, None, {}, {"contrast": 0.4}),
        *_rows("few_epochs", None, (), {"epochs": 4}, {"epochs": 5}, {"epochs": 6, "hot": True}),
        Row("wrong_omega"),
    ],
}
