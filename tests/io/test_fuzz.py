"""Damaged files give a result or an InputError. DETWINE_FUZZ=100 tries a hundred times as many."""

import json
import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from made_fits import FLUX, LINEAR, WAVELENGTH, multispec, write
from made_products import PRODUCTS, START

from detwine import InputError, Run, inspect_spectrum
from detwine.io.epoch_table import read_epoch_table
from detwine.io.light_table import read_light_fractions
from detwine.io.velocity_table import read_velocities
from detwine.prepare.series import open_series

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.timeout(0)]
SCALE = int(os.environ.get("DETWINE_FUZZ", 1))

WORDS = ["", *' \n\t,;|"#[(=:-.0\u2212\u0663\u00b2', "-1", "1e400", "1e-320", "nan", "inf", "1,234", "9" * 30]
WORDS += ["flux", "wave", "error", "mask", "good", "log", "rv_d", "[nm]", "(m/s)", "time", "RV2", "instrument"]
WORDS += ["note", "normalized", "Columns:", "Column 1:", "2020-02-30", "#REF!", "#N/A", "light_c", "(%)", "'=", "MJD"]
WORDS += ["######", "light B", "```", "\n# d m/s m/s\n", "\n# time rv_b\n", "\n# wave error flux mask\n"]
VALUES = ["0", "-1", "1", "2", "99999", "1E308", "-1E308", "1E-320", "T", "", "'nan'", "'inf'", "' '", "'x'", "'25:61'"]
VALUES += ["'0000-00-00'", "'9999-12-31T23:59:60'", "2458849.5", "58849", "'1E999 all'", "'B-99999999'", "'SCI'"]
ROWS = "".join(f"{w:.2f} {f:.4f} 0.02 {int(f > 1.09)}\n" for w, f in zip(WAVELENGTH[:12], FLUX, strict=False))
SPECTRA = [
    f"# DATE-OBS = '2020-01-01T03:00:00'\n# RA = 5.6\n# DEC = -69\n# wavelength [A] normalized flux error mask\n{ROWS}",
    f"wave,flux,ivar,dq\nAngstrom,counts,,\n{ROWS.replace(' ', ',')}",
    f"***Reduced\n12 3\n{ROWS}",
    f"# 1 wave\n# 2 flux\n# 3 var\n# 4 gpm\n{ROWS.replace(' ', ';').replace('.', ',')}",
    "star,wave,flux,error (%),mask,note\n" + "".join(f'"A, B",{row.replace(" ", ",")},\n' for row in ROWS.splitlines()),
]
TABLES = [
    "file,time,rv_a (m/s),rv_a_error,exposure (min),instrument\na.fits,58849.5,10,1,5,X\nb.fits#2,58850.5,9,1,,2\n",
    "# BJD RV1[m/s] e_RV1 RV2[m/s] e_RV2\n1.5 10 1 -10 1\n2.5 20 1 -20 1\n",
    "time\trv_a\n2020-01-01T03:00:00\t1,5\n2020-01-02T03:00:00\t2,5\n",
    "# HJD RV\n1.5 10 1\n2.5 20 1\n3.5 30 1\n",
    "| time | rv_a | instrument |\n|---|---|---|\n| d | m/s | |\n| 1.5 | 10 | X |\n| 2.5 | 20 | '=Y |\n",
    "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: time, datatype: float64}\n"
    "# - {name: rv_a, unit: m / s, datatype: float64}\ntime rv_a\n1.5 10\n2.5 20\n",
    "# wavelength (nm);Light B (%);Light A (%)\n529;29;71\n534;31;69\n",
    "5290 0.71 0.29\n5340 0.69 0.31\n",
]


def damaged(text, generator):
    parts = re.findall(r"\w+|.", text, re.DOTALL)
    for _ in range(generator.randint(1, 4)):
        place = int(len(parts) * generator.random() ** 2)  # the header is where the rules are
        parts[place : place + generator.choice([0, 1, 1, 3])] = generator.choices(WORDS, k=generator.randint(0, 2))
    return "".join(parts)


def read_or_refused(path):
    with suppress(InputError):
        json.dumps(inspect_spectrum(path), allow_nan=False)
        open_series(Run(data={"files": [path], "frame": "observer"}))


@pytest.mark.parametrize("text", SPECTRA, ids=range(len(SPECTRA)))
def test_text_spectra(tmp_path, text):
    generator = random.Random(text)
    for _ in range(30 * SCALE):
        (tmp_path / "a").write_text(damaged(text, generator), encoding="utf-8")
        read_or_refused(tmp_path / "a")


@pytest.mark.parametrize("text", TABLES, ids=range(len(TABLES)))
def test_named_tables(tmp_path, text):
    generator = random.Random(text)
    for _ in range(100 * SCALE):
        (tmp_path / "a").write_text(damaged(text, generator), encoding="utf-8")
        with suppress(InputError):
            assert len(set(map(len, read_epoch_table(tmp_path / "a", require_file=False, notices=[]).values()))) == 1
        with suppress(InputError):
            found = read_velocities([tmp_path / "a"], has_spectra=True)
            assert found.seen.any() and np.isfinite(found.times[found.seen.any(axis=1)]).all()
        with suppress(InputError):
            wavelength, light, _ = read_light_fractions(tmp_path / "a", 2)
            assert light.shape == (2, wavelength.size) and (light > 0).all()


def iraf(path):
    cards = START | {"RA": 5.6, "DEC": -69.0, "EPOCH": 1950, "OBSERVAT": "ctio", "VHELIO": 7.3, "DOPCOR01": "-7.3 all"}
    arcs = multispec("1 1 2 5000. 0.1 50 0. 1 2 0.6 0. 1 2 1. 50. 5002. 2.50.4 0. 1 2 1 50 5002 2.5")
    write(path, FLUX[None], cards | arcs)
    return {}


def bess(path):
    place = {"RA": 150.0, "DEC": 20.0, "BSS_LONG": 5.7, "BSS_LAT": 43.9, "BSS_ELEV": 650, "MJD-OBS": 58849.125}
    write(path, FLUX, LINEAR | START | place | {"BSS_VHEL": 7.3, "BSS_RQVH": 1.0, "DATE-END": "2020-01-01T03:20:00"})
    return {}


@pytest.mark.parametrize("make", [*PRODUCTS, iraf, bess])
def test_headers(tmp_path, make):
    generator, suffix = random.Random(make.__name__), make(tmp_path / "a").get("suffix", "")
    whole = (tmp_path / "a").read_bytes()
    cards = [start for start in range(0, len(whole), 80) if re.match(rb"[A-Z][A-Z0-9_ -]{7}= ", whole[start:][:10])]
    for _ in range(10 * SCALE):
        data = bytearray(whole)
        for start in generator.sample(cards, generator.randint(1, 2)):
            typo = damaged(whole[start + 10 : start + 80].decode().strip(), generator)
            value = generator.choice(VALUES) if generator.random() < 0.7 else typo
            data[start + 10 : start + 80] = value.encode("ascii", "replace").ljust(70)[:70]
        (tmp_path / "a").write_bytes(data)
        read_or_refused(tmp_path / f"a{suffix}")
