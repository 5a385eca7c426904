"""What the partitioner's plan gives each rank for Moore-Read's vacuum: a model, not a measurement.

python scripts/scale_model.py [--pmax 20 22 24 26] [--ranks 8 64 512]
python scripts/scale_model.py --cutoff 1e-11 --perimeter 30 --pmax 26 --ranks 2 8 64
"""

import argparse

from tabulate import tabulate

from pmps.api.model import Model
from pmps.api.planning import cell_work, memory_per_rank
from pmps.api.system import System
from pmps.parallel.resources import format_bytes
from pmps.transfer.cost import Plan


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--pmax", type=int, nargs="+", default=[20, 22, 24, 26])
    parser.add_argument("--ranks", type=int, nargs="+", default=[8, 64, 512])
    parser.add_argument("--cutoff", type=float)
    parser.add_argument("--perimeter", type=float, default=30.0, help="matters with a cutoff")
    options = parser.parse_args()
    rows = []
    for p_max in options.pmax:
        model = Model.of(
            System("moore-read", perimeter=options.perimeter, p_max=p_max, cutoff=options.cutoff)
        )
        for ranks in options.ranks:
            plan = Plan(
                graph=model.graph,
                sizes=model.sizes,
                ranks=ranks,
                slepc=True,
                cutoff=model.cutoff,
                widths=model.widths() if model.cutoff else None,
            )
            work = cell_work(plan)
            sizes = format_bytes(work.bytes_sent), format_bytes(memory_per_rank(plan))
            rows.append((p_max, ranks, f"{work.flops / 1e9:.3g}", *sizes, f"{work.balance:.0%}"))
    titles = ("P_max", "ranks", "GFlop a cell", "sent a cell", "peak memory", "balance")
    print(tabulate(rows, titles, "github", disable_numparse=True))


if __name__ == "__main__":
    main()
