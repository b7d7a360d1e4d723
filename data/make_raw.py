"""Write data/raw/: a simulated binary as a pipeline would leave it, for the tutorial."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers

import detwine

ORBIT = {"period": 12.37, "t_peri": 2460003.2, "e": 0.25, "omega": 60.0, "k_a": 45.0, "k_b": 62.0, "gamma": 0.0}
EXPOSURE = 1200 * u.s


def main():
    iers.conf.auto_download = False
    generator, folder = np.random.default_rng(1), Path(__file__).parent / "raw"
    site = EarthLocation.from_geodetic(-17.885, 28.757, 2400)
    target = SkyCoord(150.0, 35.0, unit="deg")
    nights = np.sort(generator.choice(70, 14, replace=False))
    middles = Time(2459990.5 + nights + generator.uniform(-0.08, 0.08, 14), format="jd", location=site)
    series = detwine.simulate(
        orbit=ORBIT,
        times=(middles.tdb + middles.light_travel_time(target)).jd,
        v_bary=target.radial_velocity_correction(obstime=middles).to_value("km/s"),
        light=(0.75, 0.25),
        vsini=(8, 12),
        snr=generator.uniform(50, 90, 14),
        wavelengths=(5200, 5300),
        step=3.0,
        grid="linear",
        shared_lines=True,
    )
    folder.mkdir(exist_ok=True)
    for number, (spectrum, middle) in enumerate(zip(series.spectra, middles, strict=True), 1):
        wavelength, position = spectrum.wavelength, np.linspace(-1, 1, spectrum.flux.size)
        response = generator.uniform(3000, 8000) * (1 + generator.normal(0.1, 0.04) * position - 0.15 * position**2)
        flux = spectrum.flux * response
        flux[generator.integers(flux.size)] += 3 * response[0]  # a cosmic ray
        cards = {
            "OBJECT": "simulated binary",
            "DATE-OBS": (middle - EXPOSURE / 2).isot,
            "EXPTIME": EXPOSURE.value,
            "RA": target.ra.to_string(u.hour, sep=":", precision=1),
            "DEC": target.dec.to_string(sep=":", precision=0, alwayssign=True),
            **{f"OBSGEO-{axis}": value.to_value("m") for axis, value in zip("XYZ", site.geocentric, strict=True)},
            "CRPIX1": 1,
            "CRVAL1": wavelength[0],
            "CDELT1": (wavelength[-1] - wavelength[0]) / (wavelength.size - 1),
            "CUNIT1": "Angstrom",
        }
        fits.writeto(folder / f"night{number:02}.fits", flux.astype(np.float32), fits.Header(cards), overwrite=True)


if __name__ == "__main__":
    main()
