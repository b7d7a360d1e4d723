"""An artificial series with its truth, and the folder that holds them."""

from dataclasses import dataclass
from pathlib import Path

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.tools.artificial import Flux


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
    from detwine.io.epoch_table import write_epoch_table
    from detwine.io.run_file import write_run
    from detwine.io.spectra import write_text_spectrum

    (folder / "spectra").mkdir(parents=True, exist_ok=True)
    files = [f"spectra/{spectrum.name}" for spectrum in simulation.spectra]
    for file, spectrum in zip(files, simulation.spectra, strict=True):
        write_text_spectrum(folder / file, spectrum)
    columns = {"file": files} | {name: values.tolist() for name, values in simulation.run.epochs.items()}
    write_epoch_table(folder / "epochs.csv", columns)
    run = Run(folder=folder, **simulation.run.to_dict()).replace(data={"epochs": "epochs.csv"})
    write_run(run, folder / "run.toml")

    write_run(run.replace(orbit=simulation.orbit), folder / "truth.toml")
    for name, velocities in zip(STAR_NAMES, simulation.velocities.T, strict=False):
        columns[f"rv_{name}"] = velocities.tolist()
    write_epoch_table(folder / "truth_velocities.csv", columns)
    wavelength = simulation.spectra[0].wavelength
    for name, flux in simulation.truth.items():
        write_text_spectrum(folder / f"truth_{name}.txt", Spectrum(wavelength, flux(wavelength)))
