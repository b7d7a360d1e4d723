"""The [data] section of a run."""

from dataclasses import dataclass
from typing import Any

from detwine.core import keys
from detwine.core.keys import key


def _text_or_index(value: Any, name: str) -> str | int:
    return value if isinstance(value, str) else keys.integer(0)(value, name)


@dataclass(frozen=True)
class DataSettings:
    files: tuple[str, ...] = key((), keys.list_of(keys.text, or_one=True))
    epochs: str | None = key(None, keys.text)
    velocities: tuple[str, ...] = key((), keys.list_of(keys.text, or_one=True))
    wavelength_unit: str = key("auto", keys.choice("auto", "angstrom", "nm", "um", "log10", "ln"))
    columns: dict[str, str | int] | None = key(
        None, keys.table_of(dict.fromkeys(("hdu", "wavelength", "flux", "error", "bad", "good"), _text_or_index))
    )
    medium: str = key("auto", keys.choice("auto", "air", "vacuum"))
    frame: str = key("auto", keys.choice("auto", "observer", "barycentric"))
    target: str | None = key(None, keys.text)
    site: str | None = key(None, keys.text)
    ranges: tuple[tuple[float, float], ...] = key((), keys.list_of(keys.WAVELENGTH_INTERVAL))
    mask: tuple[tuple[float, float], ...] = key((), keys.list_of(keys.WAVELENGTH_INTERVAL))
    normalise: bool = key(False, keys.flag)
    continuum_windows: tuple[tuple[float, float], ...] = key((), keys.list_of(keys.WAVELENGTH_INTERVAL))
    weights: str = key("auto", keys.choice("auto", "equal"))
    screen: bool = key(True, keys.flag)
    step: float | None = key(None, keys.number(0.01, 3000, unit="km/s"))
    pixels: str = key("auto", keys.choice("auto", "grid", "own"))
