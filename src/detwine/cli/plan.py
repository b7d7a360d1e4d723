"""detwine plan"""

import argparse

from detwine.tools.plan import plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN.toml|DIR", help="a run file with an orbit, or a result")
    parser.add_argument("--count", type=int, default=5, help="how many times to suggest (default: 5)")
    parser.add_argument("--after", type=float, metavar="BJD", help="the earliest time (default: now)")
    parser.add_argument("--within", type=float, metavar="DAYS", help="how far to look (default: one period)")
    parser.add_argument("--candidates", type=float, nargs="+", metavar="BJD", help="choose from these times")
    parser.add_argument("--times", type=float, nargs="+", metavar="BJD", help="rate these epochs instead")
    parser.add_argument("--step", type=float, metavar="KM/S", help="pixel size (default: from the spectra)")


def run(arguments: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(arguments).items() if name != "handler"}
    found = plan(**options)
    print(
        f"N_S = {found.n_spectra}, N_IS = {found.n_independent}, N_max = {found.n_max:.1f}, "
        f"Q_d = {found.q_d:.3f}, at {found.step:.3g} km/s per pixel"
    )
    if len(found.next.get("time", ())):
        print("Next times, best first:")
        print("".join(f"{name:>14}" for name in found.next))
        for row in zip(*found.next.values(), strict=True):
            print("".join(f"{value:14.3f}" if isinstance(value, float) else f"{value:14d}" for value in row))
    return 0
