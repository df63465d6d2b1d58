"""What the benchmark and the experiments share: choosing sections, and printing Markdown tables."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from testbed.text import shown


def run_sections(sections: Mapping[str, Callable[[], None]]) -> None:
    wanted = sys.argv[1:] or list(sections)
    if unknown := [name for name in wanted if name not in sections]:
        print(f"There is no section '{unknown[0]}'. Choose from: {', '.join(sections)}.", file=sys.stderr)
        sys.exit(2)
    for name in wanted:
        print(f"\n## {name}\n", flush=True)
        sections[name]()


def table(rows: Sequence[Mapping[str, Any]]) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([shown(row.get(name, "")) for name in names] for row in rows)]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)
