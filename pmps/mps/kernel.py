"""Running the passes of a `Sandwich`: by the compiled kernel, or by NumPy on dense blocks."""

import ctypes
import importlib.util
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.parallel.sandwich import IN_SCRATCH, SYMMETRISED, TRANSPOSED, Task
from pmps.parallel.team import Team, blas_threads
from pmps.parallel.tiles import TILE, TILE_AREA, panel_count

INSTRUCTION_SETS = ("portable", "avx2", "avx512")
KERNELS = ("auto", "dense", *INSTRUCTION_SETS)
_SMALLEST_THREADED_PASS = 400  # tiles; below it, waking a thread costs more than it saves
_SINGLE_ROW_TERM = np.dtype([("row", np.int32), ("source", np.int32), ("factor", np.float32)])

Pass = Callable[[Floats, Floats, Floats, Floats], None]
"""Runs its tasks on (input, scratch, output, scales): flat tiles of one precision, and doubles."""


def address(array: np.ndarray) -> int:
    """Where an array's data start."""
    return array.ctypes.data


def aligned(size: int) -> Floats:
    """An uninitialised vector that starts on a cache line."""
    buffer = np.empty(size + 8)
    skip = -address(buffer) % 64 // 8
    return buffer[skip : skip + size]


class Twin(NamedTuple):
    """One of the kernel's tables, in double and in single precision."""

    double: np.ndarray
    single: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> "Twin":
        """From a matrix, or from the boson's row operations."""
        table = np.ascontiguousarray(table)
        return cls(table, table.astype(_SINGLE_ROW_TERM if table.dtype.names else np.float32))


class Side(NamedTuple):
    """The input or the output side of one electron; _kernel.c describes the members."""

    level: Ints
    first_row: Ints
    work_row: Ints
    fitting: Ints
    term_start: Ints
    terms: Twin

    def words(self) -> list[int]:
        """The C structure."""
        return [len(self.level), len(self.work_row), *map(address, (*self[:-1], *self.terms))]


class Stage:
    """One electron, creation · Ψ · annihilation, as the kernel reads it."""

    def __init__(
        self, source: Side, target: Side, segment: Ints, fock_start: Ints, psi: Twin
    ) -> None:
        self.columns, self.rows = len(source.work_row), len(target.work_row)
        self.work_rows = int(segment[-1])
        self._held = source, target, segment, fock_start, psi
        pointers = [*map(address, (segment, fock_start, *psi)), psi.double.shape[1]]
        self.words = np.array([*source.words(), *target.words(), *pointers], np.int64)

    @classmethod
    def dense(cls, matrix: Floats) -> "Stage":
        """A plain matrix: Ψ, with no boson."""
        counting = np.arange(max(matrix.shape) + 1)
        zeros = np.zeros_like(counting)
        no_terms = Twin(zeros, zeros)
        target, source = (
            Side(zeros[:size], counting, counting[:size], np.array([size]), zeros, no_terms)
            for size in matrix.shape
        )
        return cls(source, target, counting, counting, Twin.of(matrix))


class Block:
    """A matrix that can be applied to panels: dense, or a product of stages never formed."""

    def __init__(self, factors: Floats | Sequence[Stage]) -> None:
        self.matrix = np.ascontiguousarray(factors) if isinstance(factors, np.ndarray) else None
        self.stages = list(factors) if self.matrix is None else [Stage.dense(self.matrix)]
        self.rows, self.columns = self.stages[-1].rows, self.stages[0].columns
        self.work_rows = max(stage.work_rows for stage in self.stages)
        stages = [address(stage.words) for stage in self.stages]
        self._words = np.array([len(stages), *stages], np.int64)
        self.address = address(self._words)


class Kernel(ABC):
    """A way to apply blocks."""

    name: str
    applies_factors: bool
    gains_by_single: bool

    def __init__(self, team: Team) -> None:
        self.team = team

    @abstractmethod
    def prepare(self, tasks: Sequence[Task]) -> Pass:
        """Do once what doesn't depend on the numbers."""

    def multiply(self, block: Block, columns: Floats) -> Floats:
        """block · columns."""
        if block.matrix is not None:
            return block.matrix @ columns
        height, width = panel_count(block.columns), panel_count(columns.shape[1])
        padded = np.zeros((height * TILE, width * TILE))
        padded[: block.columns, : columns.shape[1]] = columns
        tiles = padded.reshape(height, TILE, width, TILE).transpose(2, 0, 1, 3).ravel()
        result = np.empty((width, panel_count(block.rows) * TILE, TILE))
        sources = 8 * np.arange(height * width).reshape(width, height)
        targets = np.arange(result.size // TILE_AREA).reshape(width, -1)
        self.prepare([Task(block, sources, targets, -1, False)])(tiles, tiles, result, tiles)
        return result.transpose(1, 0, 2).reshape(-1, width * TILE)[: block.rows, : columns.shape[1]]


class DenseKernel(Kernel):
    """NumPy's matrix product on dense blocks, for machines without a compiler."""

    name = "dense blocks"
    applies_factors = gains_by_single = False

    def prepare(self, tasks: Sequence[Task]) -> Pass:
        def run(source: Floats, scratch: Floats, output: Floats, scales: Floats) -> None:
            buffers = [array.reshape(-1, TILE, TILE) for array in (source, scratch, output)]
            with blas_threads(self.team.threads):
                for task in tasks:
                    if len(task.sources):
                        self._run(task, buffers, 1.0 if task.term < 0 else scales[task.term])

        return run

    @staticmethod
    def _run(task: Task, buffers: Sequence[Floats], scale: float) -> None:
        source, scratch, output = buffers
        entries = task.sources.T
        tiles = np.zeros((*entries.shape, TILE, TILE))
        for buffer, flag in ((source, 0), (scratch, IN_SCRATCH)):
            here = (entries >= 0) & (entries & IN_SCRATCH == flag)
            tiles[here] = buffer[entries[here] >> 3]
        turned, averaged = entries & TRANSPOSED > 0, entries & SYMMETRISED > 0
        tiles[turned] = tiles[turned].transpose(0, 2, 1)
        tiles[averaged] = (tiles[averaged] + tiles[averaged].transpose(0, 2, 1)) / 2
        if task.factor is not None:
            columns = tiles.transpose(0, 2, 1, 3).reshape(len(tiles) * TILE, -1)
            product = np.zeros((task.targets.shape[1] * TILE, columns.shape[1]))
            np.matmul(
                task.factor.matrix, columns[: task.factor.columns], out=product[: task.factor.rows]
            )
            tiles = product.reshape(-1, TILE, len(task.sources), TILE).transpose(0, 2, 1, 3)
        wanted = task.targets.T >= 0
        places = task.targets.T[wanted]
        output[places] = scale * tiles[wanted] + (output[places] if task.add else 0)


class CompiledKernel(Kernel):
    """The C kernel, in one instruction set."""

    applies_factors = gains_by_single = True

    def __init__(self, team: Team, library: ctypes.CDLL, instructions: str) -> None:
        super().__init__(team)
        self.name = f"compiled kernel ({instructions})"
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
        self._runs = {
            np.dtype(dtype): signature((f"run_{instructions}_{real}", library))
            for dtype, real in ((np.float64, "double"), (np.float32, "float"))
        }
        self._work_rows = 0
        self._buffers: list[Floats] = []

    def prepare(self, tasks: Sequence[Task]) -> Pass:
        tasks = [task for task in tasks if len(task.sources)]
        if not tasks:
            return lambda *_: None
        blocks = [task.factor for task in tasks if task.factor is not None]
        self._reserve(max([TILE, *(block.work_rows for block in blocks)]))
        tables = np.concatenate([table.ravel() for task in tasks for table in task[1:3]])
        jobs = _job_table(tasks)
        panels = tables[jobs[:, 3]]
        order = np.argsort(-panels, kind="stable")
        jobs = jobs[order]
        groups = np.flatnonzero(np.diff(panels[order], prepend=-1, append=-1))
        threads = self.team.threads if jobs[:, 4].sum() >= _SMALLEST_THREADED_PASS else 1
        batch = np.array(
            [address(jobs), address(groups), len(groups) - 1, address(tables), 0, 0, 0, 0, 0]
        )
        start = address(batch)

        def run(*arrays: Floats, _held: object = (blocks, jobs, groups, tables)) -> None:
            batch[4:] = *map(address, arrays), 0
            compiled = self._runs[arrays[2].dtype]
            self.team.map(lambda pointers: compiled(start, *pointers), self._pointers[:threads])

        return run

    def _reserve(self, work_rows: int) -> None:
        if work_rows > self._work_rows:
            self._work_rows = work_rows
            self._buffers = [aligned(work_rows * TILE) for _ in range(2 * self.team.threads)]
            pointers = list(map(address, self._buffers))
            self._pointers = list(zip(pointers[::2], pointers[1::2]))


def _job_table(tasks: Sequence[Task]) -> Ints:
    """_kernel.c's Job for each panel of each task. Its tables lie one after another."""
    facts = np.array(
        [
            (
                0 if task.factor is None else task.factor.address,
                *task.sources.shape,
                task.targets.shape[1],
                task.term,
                task.add,
            )
            for task in tasks
        ],
        np.int64,
    )
    counts, sizes = facts[:, 1], facts[:, 1] * (facts[:, 2] + facts[:, 3])
    block, panels, reads, writes, term, add = np.repeat(facts, counts, axis=0).T
    start = np.repeat(np.cumsum(sizes) - sizes, counts)
    panel = np.arange(len(block)) - np.repeat(np.cumsum(counts) - counts, counts)
    wanted = np.concatenate([(task.targets >= 0).sum(axis=1) for task in tasks])
    source, target = start + panel * reads, start + panels * reads + panel * writes
    return np.stack([block, source, reads, target, wanted, term, add], axis=1)


@cache
def _library() -> ctypes.CDLL | None:
    spec = importlib.util.find_spec("pmps.mps._kernel")
    return ctypes.CDLL(spec.origin) if spec else None


def instruction_sets() -> tuple[str, ...]:
    """The compiled kernels that this machine can run, the fastest last."""
    library = _library()
    return INSTRUCTION_SETS[: library.widest_vectors() + 1] if library else ()


def choose_kernel(name: str, team: Team) -> Kernel:
    """The kernel of this name; 'auto' is the fastest that runs here."""
    library, offered = _library(), ("dense", *instruction_sets())
    name = offered[-1] if name == "auto" else name
    if name not in offered:
        raise InputError(
            f"the kernel {name!r} doesn't run here. Choose from auto, {', '.join(offered)}"
        )
    return CompiledKernel(team, library, name) if library and name != "dense" else DenseKernel(team)
