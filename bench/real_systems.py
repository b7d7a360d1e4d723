"""Fits of public spectra beside other people's orbits. Writes docs/real-systems.md, and each result to bench/out.

python bench/real_systems.py FOLDER [--workers 2]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from harness import OUT

import detwine

PAGE = Path(__file__).parents[1] / "docs" / "real-systems.md"
_BLIND = dict.fromkeys(("t_peri", "e", "omega", "k_a", "k_b"))


@dataclass(frozen=True)
class System:
    name: str
    spectra: str
    run: str
    published: str
    changes: dict = field(default_factory=dict)


_THOMSEN, _CUNNINGHAM = "27.688, 42.68 (1)", "39.8 +- 0.5, 55.5 +- 0.4 (2)"
_WIDE = {"data": {"ranges": [[4500, 6800]]}, "orbit": _BLIND}
SYSTEMS = [
    System("KIC 8430105", "FIES, 4500 to 6800, from the period alone", "kic8430105/run.toml", _THOMSEN, _WIDE),
    System("KIC 8430105", "FIES, 5100 to 5500", "kic8430105/run.toml", _THOMSEN),
    System("KIC 6778289", "TRES orders", "kic6778289/tres.toml", _CUNNINGHAM),
    System("KIC 6778289", "raw APOGEE visits", "kic6778289/apogee.toml", _CUNNINGHAM),
    System("KIC 6131659", "APOGEE", "kic6131659/run.toml", "41.24 +- 0.19, 55.30 +- 0.21 (2)"),
    System("BBC 009", "FLAMES", "bbc009/run.toml", "54.0 +- 1.4, none (3)"),
    System("BLOeM 1-055", "FLAMES", "bloem1-055/run.toml", "the slower 52 +- 5 (3)"),
    System("V453 Cyg", "from fd3's sample", "v453cyg/V453_Cyg.in", "174.15, 217.77 (4)"),
    System("Capella", "at H alpha", "capella/run.toml", "25.96, 26.84 (5)"),
    System("Alpha Dra", "by amateurs, at H alpha", "alphadra/run.toml", "48.5, 63.6 (6)"),
    System("KIC 4851217", "APOGEE", "kic4851217/run.toml", "near 114 and 130 (7)"),
    System("KIC 7037405", "APOGEE, over 30% of the orbit", "kic7037405/run.toml", "(7)"),
    System("KIC 8098300", "LAMOST", "kic8098300/run.toml", "near 79 and 97 (8)"),
    System("Beta Cep", "LHIRES, at the period of its pulsation", "betacep/run.toml", "(9)"),
    System("U Gem", "of a dwarf nova", "ugem/run.toml", "107, under a disc's emission (10)"),
]

TEXT = """# Real systems

`python bench/real_systems.py FOLDER` fits these public spectra with default settings and writes this page.
K is in km/s. Where it says "none", that star was not detected, or its K is not determined or not published.

| system | spectra | period (d) | our K_A, K_B | others' | verdict | found beside the stars | warnings |
|---|---|---|---|---|---|---|---|
{rows}

1. J. S. Thomsen's working solution, with spectra from his [sb2sep](https://github.com/jsinkbaek/sb2sep).
   The dwarf gives under 2% of the light.
2. Our fits to the velocities of Cunningham et al. (2019, AJ 158, 106), with spectra from
   [cauldron](https://github.com/savvytruffle/cauldron).
3. From J. I. Villasenor's line fits in [MINATO](https://github.com/jvillasr/MINATO). The stars of BLOeM 1-055
   have lines that are always blended, so [neither value is sure](judging.md#what-no-check-shows).
4. The solution that comes with S. Ilijic's fd3.
5. The orbit that comes with the spectra in D. P. Sablowski's [croco](https://github.com/DPSablowski/croco). The
   stars are taken as equally bright, so either may be called A.
6. Pavlovski et al. (2022), as the STAROS campaign quotes it. The spectra are its observers', from
   [spectrobinarystarsystem](https://github.com/guillbertrand/spectrobinarystarsystem).
7. The spectra are from cauldron, and no orbit is confirmed.
8. The spectra are from [laspec](https://github.com/hypergravity/laspec), and the orbit is unconfirmed.
9. The spectra are from [algol-reduction](https://github.com/christianwbrock/algol-reduction). The star has one set of
   moving lines, and no companion shows in them.
10. Echevarria et al. (2007), with spectra from [pydoppler](https://github.com/Alymantara/pydoppler). The model does not
    describe a disc, so a refusal is the right answer.
"""


def shown(estimate):
    if estimate.value is None:
        return "none"
    if not estimate.error:
        return f"{estimate.value:g}"
    decimals = max(1 - int(f"{estimate.error:.1e}".split("e")[1]), 0)
    return f"{estimate.value:.{decimals}f} +- {estimate.error:.{decimals}f}"


def row(data, number):
    system = SYSTEMS[number]
    with tempfile.TemporaryDirectory() as scratch:
        path = data / system.run
        run = detwine.read_run(path if path.suffix == ".toml" else detwine.import_project(path, scratch))
        run = run.replace(**system.changes).replace(solver={"threads": 1})
        result = detwine.fit(run, OUT / "real" / f"{number}-{path.parent.name}", start="fresh")
    terms = dict.fromkeys(
        "varying lines" if "varying" in name else name.replace("_", " ").rstrip("234") for name in result.terms
    )
    cells = [
        system.name,
        f"{len(result.epochs['time'])} {system.spectra}",
        shown(result.orbit["period"]),
        ", ".join(shown(result.orbit[name]) for name in ("k_a", "k_b")),
        system.published,
        result.verdict,
        ", ".join(terms),
        ", ".join(dict.fromkeys(f"`{warning.code}`" for warning in result.warnings)),
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="FOLDER", help="holds kic8430105 and the others")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        rows = "\n".join(pool.map(partial(row, arguments.data.absolute()), range(len(SYSTEMS))))
    PAGE.write_text(TEXT.format(rows=rows), encoding="utf-8")
    print(rows)


if __name__ == "__main__":
    main()
