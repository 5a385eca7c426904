"""What the partitioner's plan gives each rank for Moore-Read's vacuum: a model, not a measurement.

python scripts/scale_model.py [--pmax 20 22 24 26] [--ranks 8 64 512]
python scripts/scale_model.py --cutoff 1e-11 --perimeter 30 --pmax 26 --ranks 2 8 64
"""

import argparse
from math import inf

from tabulate import tabulate

from pmps.api.resolve import model_of
from pmps.api.system import System
from pmps.methods.cost import Machine
from pmps.methods.cutoff import CompressedFixedPoints
from pmps.methods.infinite import FixedPoints
from pmps.methods.needs import Needs
from pmps.parallel.resources import format_bytes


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
        model = model_of(
            System("moore-read", perimeter=options.perimeter, p_max=p_max, cutoff=options.cutoff)
        )
        method = (CompressedFixedPoints if options.cutoff else FixedPoints)(model, Needs())
        for ranks in options.ranks:
            machine = Machine(ranks=ranks, slepc=True)
            work, memory = method.cell_work(machine), method.cost(machine).memory_within(inf)
            sizes = format_bytes(work.bytes_sent), format_bytes(memory)
            rows.append((p_max, ranks, f"{work.flops / 1e9:.3g}", *sizes, f"{work.balance:.0%}"))
    titles = ("P_max", "ranks", "GFlop a cell", "sent a cell", "peak memory", "balance")
    print(tabulate(rows, titles, "github", disable_numparse=True))


if __name__ == "__main__":
    main()
