"""Run the benchmarks and print the tables of docs/benchmarks.md.

python -m benchmarks [--write] [TOPIC ...]
"""

import argparse
import re
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Row

TOPICS = (
    "later_years", "accuracy", "simulated", "joint", "fitting",
    "geography", "bands", "regions", "redrawing", "rating", "each_zip", "reading",
    "aggregation", "maps", "editing", "outputs", "report", "end_to_end", "scaling",
)  # fmt: skip
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def table(rows: list[Row]) -> str:
    lines = ["| Job | geoterr | Peers |", "|---|---|---|"]
    return "\n".join([*lines, *(f"| {row.job} | {row.result} | {row.peer} |" for row in rows)])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"unknown topic {unknown.pop()}; choose from {', '.join(TOPICS)}")
    warnings.simplefilter("ignore", UserWarning)
    missed = False
    for topic in arguments.topics or TOPICS:
        rows = list(import_module(f"benchmarks.{topic}").measure())
        print(f"\n{topic}\n\n{table(rows)}\n", flush=True)
        for row in (row for row in rows if row.met is not None):
            missed |= not row.met
            print(f"{'Met' if row.met else 'MISSED'}: {row.job}: {row.target}", flush=True)
        if arguments.write:
            before, marker, after = PAGE.read_text(encoding="utf-8").partition(
                f"<!-- {topic} -->\n"
            )
            if not marker:
                raise SystemExit(f"{PAGE.name} has no line <!-- {topic} --> to write under.")
            rest = re.sub(r"\A(\|.*\n)*", "", after)
            PAGE.write_text(f"{before}{marker}{table(rows)}\n{rest}", encoding="utf-8")
    return int(missed)


raise SystemExit(main())
