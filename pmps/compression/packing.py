"""A row's many small tensors as few arrays, since a checkpoint's time goes with their number.

An array holds one rank's tensors of one site. Each has a header: its two nodes, its shape, and its
type's place in `_TYPES`.
"""

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.compression.crossing import Tensors
from pmps.mps.bonds import Node
from pmps.parallel.pieces import Pieces
from pmps.parallel.ranks import Ranks

_TYPES = [np.dtype(own) for own in (np.float32, np.float64, np.complex64, np.complex128)]
_HEADER = 9


def _flat(nodes: tuple[Node, Node], tensor: Numbers) -> Floats:
    header = [*nodes[0], *nodes[1], *tensor.shape, _TYPES.index(tensor.dtype)]
    real = tensor.real.dtype
    return np.concatenate([np.array(header, real), tensor.ravel().view(real)])


def packed(ranks: Ranks, tensors: dict[int, Tensors]) -> Pieces[str]:
    """From this rank's tensors by site. Collective."""
    arrays = {
        f"tensors_{site}_{ranks.rank}": np.concatenate([_flat(*item) for item in own.items()])
        for site, own in tensors.items()
        if own
    }
    return Pieces.of(ranks, arrays)


def unpacked(arrays: Pieces[str]) -> dict[int, Tensors]:
    """The tensors in this rank's share of those arrays."""
    tensors: dict[int, Tensors] = {int(name.split("_")[1]): {} for name in arrays.shapes}
    for name, rest in arrays.own.items():
        while len(rest):
            *nodes, rows, columns, kind = rest[:_HEADER].astype(int).tolist()
            dtype = _TYPES[kind]
            stop = _HEADER + rows * columns * (1 + (dtype.kind == "c"))
            tensor = rest[_HEADER:stop].astype(np.finfo(dtype).dtype).view(dtype)
            key = Node(*nodes[:3]), Node(*nodes[3:])
            tensors[int(name.split("_")[1])][key], rest = tensor.reshape(rows, columns), rest[stop:]
    return tensors
