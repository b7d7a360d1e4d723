"""Products whose layout or conventions only their pipeline explains."""

from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.pipelines import (
    apogee,
    ceres,
    echelles,
    espadons,
    flames,
    gaia,
    galah,
    hst,
    igrins,
    lamost,
    mwm,
    pepsi,
    pypeit,
)
from detwine.io.spectra.pipelines.pipeline import Pipeline

_PIPELINES = (
    apogee.Visit,
    apogee.Star,
    mwm.MilkyWayMapper,
    ceres.Ceres,
    pepsi.Pepsi,
    echelles.Stella,
    lamost.MediumResolution,
    flames.Bloem,
    galah.Galah,
    gaia.Transits,
    echelles.Neid,
    echelles.Hpf,
    echelles.Carmenes,
    echelles.Chiron,
    igrins.Igrins,
    espadons.Espadons,
    pypeit.PypeIt,
    hst.Hubble,
)


def pipeline_of(hdus: list[Hdu]) -> Pipeline:
    """The first that recognises the file, or else one that adds nothing."""
    return next((pipeline for kind in _PIPELINES if (pipeline := kind(hdus)).recognises()), Pipeline(hdus))
