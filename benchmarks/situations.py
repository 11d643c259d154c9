"""Holds backpay to the brute force, and to properties that need no reference, on many awkward records.

    uv run python benchmarks/situations.py [--seeds 1 2 3] [--records 25] [--products danish-one ...] [--checks ...]

Each seed is a book of its own, valued on a day of its own. It prints every record that fails, then the largest
difference for each check and product as a share of the tolerance, and exits with 1 if any failed.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from backpay import Book

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import awkward  # type: ignore[import-not-found]


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, nargs="+", default=range(1, 7))
    parser.add_argument("--records", type=int, default=25, help="for each product and seed")
    parser.add_argument("--products", nargs="+", choices=awkward.PRODUCTS, default=awkward.PRODUCTS)
    parser.add_argument("--checks", nargs="+", choices=awkward.CHECKS, default=awkward.CHECKS)
    options = parser.parse_args()

    shares: dict[tuple[str, str], list[float]] = defaultdict(list)
    for seed in options.seeds:
        as_of = awkward.VALUATION_DAYS[seed % len(awkward.VALUATION_DAYS)]
        with tempfile.TemporaryDirectory() as name, Book(Path(name) / "book") as book:
            bases = awkward.bases(Path(name), options.products)
            filled = awkward.AwkwardBook(book, Path(name), bases, as_of, seed, options.records)
            for check in options.checks:
                for comparison in getattr(filled, check)():
                    shares[check, comparison.record.product].append(comparison.share_of_tolerance)
                    if not comparison.holds:
                        print(f"At {as_of}, {comparison}", flush=True)

    print(f"{'check':30}{'product':28}{'compared':>9}{'failed':>8}{'largest':>10}")
    failures = {key: sum(not share <= 1 for share in found) for key, found in shares.items()}
    for (check, product), found in shares.items():
        print(f"{check:30}{product:28}{len(found):9}{failures[check, product]:8}{max(found):10.2f}")
    return int(any(failures.values()))


if __name__ == "__main__":
    sys.exit(main())
