"""Rerun the experiments of Sablowski & Weber (2017) on simulated spectra.

Prints the tables of docs/paper.md, and writes them as JSON beside the figures.
"""

import argparse
import json
import re
import sys
import time
from pathlib import Path

import numpy as np
from paper_experiments import capella, flawed_data, mizar, static_lines, triple
from paper_experiments.common import Outcome
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
EXPERIMENTS = {
    "static": static_lines.run,
    "mizar": mizar.run,
    "flaws": flawed_data.run,
    "capella": capella.run,
    "triple": triple.run,
}


def table(rows: list[dict]) -> str:
    def cell(value: object) -> str:
        return f"{value:#.3g}".rstrip(".") if isinstance(value, float | np.floating) else str(value)

    lines = [list(rows[0]), ["---"] * len(rows[0]), *([cell(value) for value in row.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(outcome: Outcome) -> str:
    claims = outcome.checks | {f"stricter: {claim}": holds for claim, holds in outcome.stricter.items()}
    verdicts = [{"check": claim, "met": "yes" if holds else "**no**"} for claim, holds in claims.items()]
    return "\n\n".join([*(f"{title}:\n\n{table(rows)}" for title, rows in outcome.tables.items()), table(verdicts)])


def update_docs(name: str, text: str, figure: Path) -> None:
    page = DOCS / "paper.md"
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated = marked.sub(lambda found: f"{found[1]}{text}\n\n{found[2]}", page.read_text(encoding="utf-8"))
    page.write_text(updated, encoding="utf-8")
    with Image.open(figure) as image:
        small = image.convert("RGB").quantize(96, Image.Quantize.FASTOCTREE)
    small.save(DOCS / "figures" / figure.name, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out" / "paper")
    parser.add_argument("--docs", action="store_true", help="also renew the tables and figures of docs/paper.md")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    missed = False
    for name in arguments.only:
        start = time.process_time()
        outcome = EXPERIMENTS[name]()
        seconds = time.process_time() - start
        figure = arguments.out / f"paper_{name}.png"
        outcome.figure.savefig(figure)
        record = {part: getattr(outcome, part) for part in ("tables", "checks", "stricter")}
        text = json.dumps(record | {"cpu_seconds": seconds}, indent=1, default=lambda number: number.item())
        figure.with_suffix(".json").write_text(text, encoding="utf-8")
        print(f"## {name} ({seconds:.0f} s of CPU)\n\n{markdown(outcome)}\n", flush=True)
        if arguments.docs:
            update_docs(name, markdown(outcome), figure)
        missed |= not all(outcome.checks.values())
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
