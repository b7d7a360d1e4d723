"""Finding an orbit from the spectra alone, with no start and no template."""

from detwine.search.stages import Candidate, SearchOutcome, search_orbit

__all__ = ["Candidate", "SearchOutcome", "search_orbit"]
