"""Other programs' light factors, which need not be fractions."""

from detwine.core.arrays import STAR_NAMES, Array
from detwine.io.new_run import NewRun


def add_light_columns(run: NewRun, factors: Array) -> None:
    """`factors` has a row per epoch and a column per star."""
    largest = factors.sum(axis=1).max()
    if largest > 1.01:
        factors = factors / largest
        run.notes.append(
            f"Changed: the light factors add up to {largest:.6g} and were divided by that, to be fractions "
            "of the total light. The separated lines are deeper by the same factor."
        )
    for star, column in zip(STAR_NAMES, factors.T, strict=False):
        run.epochs[f"light_{star}"] = column.tolist()
