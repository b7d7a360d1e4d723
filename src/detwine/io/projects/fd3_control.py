"""fd3's control file: a stream of words whose meaning follows from their order."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.io.fd3_matrix import read_matrix
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.paths import as_found
from detwine.io.text import read_text

_WIDE = ("outer_period", "outer_t_peri", "outer_e", "outer_omega", "a_ab", "a_c")
_CLOSE = ("period", "t_peri", "e", "omega", "k_a", "k_b", "apsidal_advance")
_OPTIMISER_VALUES = 3


class Parameter(NamedTuple):
    value: float
    step: float


@dataclass(frozen=True)
class Control:
    path: Path
    master_path: Path
    # Log wavelength, then a column per spectrum.
    master: Array
    limits: tuple[float, float]
    # The letters of the components that are switched on.
    components: str
    # A row per spectrum: time, rv_corr, sigma, and a light factor per component.
    epochs: Array
    parameters: dict[str, Parameter]


def read_control(path: Path) -> Control:
    lines = read_text(path, limit=SETTINGS_TEXT).split("\n")
    words = [(n, word) for n, line in enumerate(lines, 1) for word in re.sub(r"(^|\s)#.*", "", line).split()]
    if len(words) < 7:
        raise InputError(f"{path} is too short for an fd3 control file. It starts with the master file's name.")
    low, high, *switches = _numbers(words[1:3] + words[4:7], path)
    components = "".join(letter for letter, on in zip("ABC", switches, strict=True) if on)
    if not components:
        raise InputError(f"{path}, line {words[4][0]}: all three components are switched off. Set one to 1.")
    master_path = _find_master(words[0][1], path)
    master = read_matrix(master_path)
    spectra, width = master.shape[1] - 1, 3 + len(components)
    names = _WIDE + _CLOSE
    # Older versions end with the names of their output files.
    while len(words) > 7 and re.match(r"[^\d.+-]|\.[./]", words[-1][1]):
        words.pop()
    values = np.array(_numbers(words[7:], path))
    expected = spectra * width + 2 * len(names) + _OPTIMISER_VALUES
    if len(values) != expected or not spectra:
        raise InputError(
            f"{path} has {len(values)} numbers after the switches but needs {expected}: {width} for each "
            f"of the {spectra} spectra in {master_path.name}, {len(names)} pairs for the orbits and 3 for "
            "the optimiser."
        )
    epochs, pairs = np.split(values[:-_OPTIMISER_VALUES], [spectra * width])
    parameters = {
        name: Parameter(value, abs(step))
        for name, (value, step) in zip(names, pairs.reshape(-1, 2).tolist(), strict=True)
    }
    return Control(path, master_path, master, (low, high), components, epochs.reshape(-1, width), parameters)


def _numbers(words: list[tuple[int, str]], path: Path) -> list[float]:
    numbers = []
    for line, word in words:
        value = parse_number(word)
        if value is None or not math.isfinite(value):
            raise InputError(f"{path}, line {line}: fd3 expects a number where '{word[:40]}' stands.")
        numbers.append(value)
    return numbers


def _find_master(name: str, control: Path) -> Path:
    folder = control.parent
    stated = folder / as_found(name, folder)
    for candidate in (stated, folder / stated.name):
        if candidate.is_file():
            return candidate
    raise InputError(f"{control} names the master file {name}, which is not there. Put it in {folder}.")
