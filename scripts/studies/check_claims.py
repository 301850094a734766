"""Measure the paper's claims over many cells, and print every number of docs/findings/paper.md.

    python scripts/studies/check_claims.py [SECTION]... [--samples N]

Cells have the seeds 1, 2, 3 and so on. A figure in (round brackets) is a 95% interval; one in
[square brackets] is the least and the greatest, after the median.
"""

import argparse
from collections.abc import Callable

from paper import collusion, comparison, counterexample, lying, many_links, pricing, two_links
from paper.wording import Lines

# Each section, with its number of samples.
SECTIONS: dict[str, tuple[Callable[[int], Lines], int]] = {
    "pricing": (pricing.claims, 16),
    "sem": (two_links.claims, 100),
    "example-2": (two_links.example, 500),
    "example-3": (many_links.example, 45),
    "conditions": (many_links.conditions, 300),
    "counterexample": (counterexample.claims, 2000),
    "lying": (lying.alone, 20),
    "collusion": (collusion.in_pairs, 10),
    "comparison": (comparison.tables, 20),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--samples", type=int, help="cells or runs, in place of a section's own")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if arguments.samples is not None and arguments.samples < 1:
        parser.error("--samples must be at least 1")
    for name in arguments.sections or SECTIONS:
        measure, samples = SECTIONS[name]
        samples = arguments.samples or samples
        print(f"\n## {name}, {samples} samples")
        for line in measure(samples):
            print(line, flush=True)


if __name__ == "__main__":
    main()
