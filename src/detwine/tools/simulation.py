"""An artificial series with its truth, and the folder that holds them."""

from dataclasses import dataclass
from pathlib import Path

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.tools.artificial import Flux
from detwine.tools.sources import write_series, write_spectra


@dataclass(frozen=True)
class Simulation:
    # Ready for `separate` or `fit`.
    run: Run
    spectra: list[Spectrum]
    # The true elements; empty if velocities were given instead.
    orbit: dict[str, float]
    times: Array
    # A row per epoch and a column per star; the velocities are barycentric.
    velocities: Array
    light: Array
    # By component: the true flux as a function of rest wavelength, at the best resolution of the series.
    truth: dict[str, Flux]


def write_simulation(simulation: Simulation, folder: Path) -> None:
    from detwine.io.epoch_table import read_epoch_table, write_epoch_table
    from detwine.io.run_file import read_run, write_run

    write_series(simulation.spectra, simulation.run.epochs, simulation.run.to_dict(), folder)
    write_run(read_run(folder / "run.toml").replace(orbit=simulation.orbit), folder / "truth.toml")
    velocities = {f"rv_{name}": rv for name, rv in zip(STAR_NAMES, simulation.velocities.T, strict=False)}
    write_epoch_table(folder / "truth_velocities.csv", read_epoch_table(folder / "epochs.csv") | velocities)
    wavelength = simulation.spectra[0].wavelength
    truth = [Spectrum(wavelength, flux(wavelength), name=f"truth_{k}") for k, flux in simulation.truth.items()]
    write_spectra(truth, folder)
