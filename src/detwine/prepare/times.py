"""The epochs' times, all on one zero point."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.dates import MJD_ZERO, is_modern
from detwine.prepare.record import Record
from detwine.prepare.remarks import Remarks

NO_TIME = "there is no time"

_ZERO_POINTS = {
    0.0: "JD",
    MJD_ZERO: "MJD",
    **{float(zero): f"JD - {zero}" for zero in (2400000, 2440000, 2450000, 2454833, 2455000, 2457000, 2460000)},
}
_LONGEST_SERIES = 40_000  # days; less than the step from an MJD to JD - 2450000
# Days by which a table's time may differ from the header's, and still be that time or on that zero point.
_SAME_TIME, _SAME_ZERO_POINT = 0.01, 0.2


def settle_times(records: list[Record], given: list[float | None], remarks: Remarks) -> list[float | None]:
    """The table's times, and where it has none the files', moved to the table's zero point."""
    own = [record.mid_exposure() for record in records]
    pairs = [
        (record.name, time - stated)
        for record, (time, _, _), stated in zip(records, own, given, strict=True)
        if time is not None and stated is not None and is_modern(time) and record.time is None
    ]
    zero = _table_zero_point(pairs, remarks)
    times: list[float | None] = []
    for record, (time, kind, source), stated in zip(records, own, given, strict=True):
        if stated is not None:
            remarks.assume("times are from the epoch table, taken as mid-exposure BJD", record.name)
        elif time is None:
            remarks.assume(f"{NO_TIME}: {source}", record.name)
        else:
            _describe(record, kind, source, remarks)
            if zero and is_modern(time):
                remarks.assume(f"times are moved to the epoch table's zero point, {_ZERO_POINTS[zero]}", record.name)
                time -= zero
        times.append(time if stated is None else stated)
    _check_one_zero_point(records, times)
    _check_detail(records, times, given, remarks)
    return times


def _describe(record: Record, kind: str, source: str, remarks: Remarks) -> None:
    remarks.assume(f"times are mid-exposure {kind} from {source}", record.name)
    for note in record.exposure.notes:
        remarks.assume(note, record.name)
    for caution in record.exposure.cautions:
        remarks.warn("time-uncertain", f"{caution}. Check the time, or give it in the epoch table", record.name)
    if kind == "JD":
        text = "times are not barycentric, by up to 10 minutes, for want of coordinates. Set [data] target"
        remarks.warn("time-not-barycentric", text, record.name)


def _table_zero_point(differences: list[tuple[str, float]], remarks: Remarks) -> float | None:
    """The offset between most of the table's times and their headers', if it is a customary zero point."""
    near = [zero for _, gap in differences for zero in _ZERO_POINTS if abs(gap - zero) < _SAME_ZERO_POINT]
    zero = Counter(near).most_common(1)[0][0] if near else None
    usual = float(np.median([gap for _, gap in differences])) if zero is None and differences else zero or 0.0
    for name, gap in differences:
        if abs(gap - usual) > _SAME_TIME:
            cause = (
                "half a day, as an MJD does from JD - 2400000"
                if abs(abs(gap - usual) - 0.5) < 0.05
                else "over 14 minutes"
            )
            text = f"the epoch table's time differs from the header's by {cause}. The table's is used; check it"
            remarks.warn("time-mismatch", text, name)
    return zero


def _check_one_zero_point(records: list[Record], times: list[float | None]) -> None:
    known = sorted((time, record.name) for record, time in zip(records, times, strict=True) if time is not None)
    if known and known[-1][0] - known[0][0] > _LONGEST_SERIES:
        (early, first), (late, last) = known[0], known[-1]
        raise InputError(
            f"The times are not on one zero point: {first} has {early:.5f} and {last} has {late:.5f}. "
            "Give every time in the epoch table, on the zero point of t_peri. Leave an unknown one blank."
        )


def _check_detail(
    records: list[Record], times: list[float | None], given: list[float | None], remarks: Remarks
) -> None:
    """A spreadsheet saves only the digits that it shows, and a script may copy one header to every spectrum."""
    stated = [time for time in given if time is not None]
    is_rounded = len(stated) > 2 and all(time % 1 == 0 and time > _LONGEST_SERIES for time in stated)
    counts = Counter(times)
    for record, time, in_table in zip(records, times, given, strict=True):
        if record.format == "arrays" or time is None:
            continue
        if in_table is not None and is_rounded and record.time != time:
            text = "the epoch table's times are whole days. If they were rounded, save them with all their digits"
            remarks.warn("time-uncertain", text, record.name)
        elif in_table is None and counts[time] > 1:
            text = "the header's time is also another file's. Unless they are arms of one exposure, check both"
            remarks.warn("time-repeated", text, record.name)


def check_time_origin(
    times: Sequence[float] | Array,
    t_peri: float,
    period: float | None,
    key_name: str,
    whose: str = "the spectra's times",
) -> None:
    """Refuse a `t_peri` that is evidently on another zero point than the times.

    An ephemeris may be a century or a few periods old. MJD and JD - 2400000 cannot be told apart.
    """
    middle = float(np.median(times))
    gap = middle - t_peri
    if abs(gap) <= max(float(np.ptp(times)), 3 * (period or 0)):
        return
    is_full = max(middle, t_peri) > 1e6
    # Among reduced dates only the step from an MJD to JD - 2450000 shows, and 0 is just an origin.
    if abs(gap) < (150_000 if is_full else 45_000) or (t_peri == 0 and not is_full):
        return
    full, reduced = max(middle, t_peri), min(middle, t_peri)
    steps = [zero for zero in _ZERO_POINTS if zero and zero != MJD_ZERO] if is_full else [50_000.0]
    step = min(steps, key=lambda zero: abs(full - reduced - zero))
    moved = t_peri + np.sign(gap) * step
    hint = f" If they differ by {step:.0f}, write {moved:.5f}." if t_peri else ""
    if hint and step == 2400000:
        hint += f" If the smaller is an MJD, write {moved + np.sign(gap) / 2:.5f}."
    raise InputError(
        f"{key_name} = {t_peri:.10g} is not on the zero point of {whose}, which lie around "
        f"{middle:.1f}. Give both on the same one.{hint}"
    )
