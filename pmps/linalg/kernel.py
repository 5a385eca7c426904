"""Running the passes of a `ProductPlan`: by the compiled kernel, or by NumPy on dense blocks."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.linalg.kernel_library import INSTRUCTION_SETS, instruction_sets, kernel_library
from pmps.linalg.products import IN_SCRATCH, SYMMETRISED, TRANSPOSED, Task
from pmps.linalg.tiles import TILE
from pmps.linalg.workspace import Workspace, aligned
from pmps.naming import named
from pmps.parallel.blas import blas_limit

KERNELS = ("auto", "dense", *INSTRUCTION_SETS)
_SMALLEST_THREADED_PASS = 400  # tiles; below it, waking a thread costs more than it saves
_SINGLE_ROW_TERM = np.dtype([("row", np.int32), ("source", np.int32), ("factor", np.float32)])
_JOB_MEMBERS = ("block", "source", "source_tiles", "target", "target_tiles", "term", "add")
_JOB = np.dtype([(member, np.int64) for member in _JOB_MEMBERS])

Pass = Callable[[Floats, Floats, Floats, Floats], None]
"""Runs its tasks on (input, scratch, output, scales): flat tiles of one precision, and doubles."""


def address(array: np.ndarray) -> int:
    """Where an array's data start."""
    return array.ctypes.data


class BothPrecisions(NamedTuple):
    """One of the kernel's tables, in double and in single precision."""

    double: np.ndarray
    single: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> "BothPrecisions":
        """From a matrix, or from the boson's row operations."""
        table = np.ascontiguousarray(table)
        return cls(table, table.astype(_SINGLE_ROW_TERM if table.dtype.names else np.float32))


class StageEnd(NamedTuple):
    """The input or the output side of one electron; _kernel.c describes the members."""

    level: Ints
    first_row: Ints
    work_row: Ints
    fitting: Ints
    term_start: Ints
    terms: BothPrecisions

    def words(self) -> list[int]:
        """The C structure."""
        tables = self.level, self.first_row, self.work_row, self.fitting, self.term_start
        return [len(self.level), len(self.work_row), *map(address, (*tables, *self.terms))]


class Stage:
    """One electron, creation · Ψ · annihilation, as the kernel reads it."""

    def __init__(
        self,
        source: StageEnd,
        target: StageEnd,
        segment: Ints,
        fock_start: Ints,
        psi: BothPrecisions,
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
        no_terms = BothPrecisions(zeros, zeros)
        target, source = (
            StageEnd(
                level=zeros[:size],
                first_row=counting,
                work_row=counting[:size],
                fitting=np.array([size]),
                term_start=zeros,
                terms=no_terms,
            )
            for size in matrix.shape
        )
        return cls(source, target, counting, counting, BothPrecisions.of(matrix))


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
    """A way to apply blocks. It holds no buffers, so any number of calls may share it."""

    name: str
    applies_factors: bool
    gains_by_single: bool

    @abstractmethod
    def prepare(self, tasks: Sequence[Task], workspace: Workspace) -> Pass:
        """Do once what doesn't depend on the numbers."""

    def multiply(
        self, block: Block, columns: Floats, scale: float = 1.0, out: Floats | None = None
    ) -> Floats:
        """scale · block · columns, in the precision of `columns`. Any thread may call it.

        `out` may be some adjacent columns of a wider matrix.
        """
        if out is None:
            out = np.empty((block.rows, columns.shape[1]), columns.dtype)
        if block.matrix is None:
            self._multiply_factors(block, np.ascontiguousarray(columns), scale, out)
        else:
            np.multiply(block.matrix.astype(columns.dtype, copy=False) @ columns, scale, out=out)
        return out

    def _multiply_factors(self, block: Block, columns: Floats, scale: float, out: Floats) -> None:
        raise NotImplementedError


class DenseKernel(Kernel):
    """NumPy's matrix product on dense blocks, for machines without a compiler."""

    name = "dense blocks"
    applies_factors = gains_by_single = False

    def prepare(self, tasks: Sequence[Task], workspace: Workspace) -> Pass:
        def run(source: Floats, scratch: Floats, output: Floats, scales: Floats) -> None:
            buffers = [array.reshape(-1, TILE, TILE) for array in (source, scratch, output)]
            with blas_limit.widened(workspace.threads.count):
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

    def __init__(self, library: ctypes.CDLL, instructions: str) -> None:
        self.name = f"compiled kernel ({instructions})"
        pointer = ctypes.c_void_p

        def functions(name: str, *arguments: type) -> dict[np.dtype, Callable[..., None]]:
            signature = ctypes.CFUNCTYPE(None, *arguments)
            return {
                np.dtype(dtype): signature((f"{name}_{instructions}_{real}", library))
                for dtype, real in ((np.float64, "double"), (np.float32, "float"))
            }

        self._runs = functions("run", pointer, pointer, pointer)
        self._products = functions("multiply", pointer, ctypes.c_double, pointer, pointer)

    def _multiply_factors(self, block: Block, columns: Floats, scale: float, out: Floats) -> None:
        assert out.dtype == columns.dtype and out.shape == (block.rows, columns.shape[1])
        assert len(columns) == block.columns and (
            out.strides[1] == out.itemsize or out.shape[1] < 2
        )
        width, stride = columns.shape[1], out.strides[0] // out.itemsize
        product = np.array([block.address, address(columns), address(out), width, stride, width])
        half = TILE * max(block.work_rows, TILE) * out.itemsize // 8
        work = aligned(2 * half)
        self._products[out.dtype](address(product), scale, address(work), address(work[half:]))

    def prepare(self, tasks: Sequence[Task], workspace: Workspace) -> Pass:
        tasks = [task for task in tasks if len(task.sources)]
        if not tasks:
            return lambda *_: None
        blocks = [task.factor for task in tasks if task.factor is not None]
        work_size = TILE * max([TILE, *(block.work_rows for block in blocks)])
        tables = np.concatenate(
            [table.ravel() for task in tasks for table in (task.sources, task.targets)]
        )
        jobs = _job_table(tasks)
        panels = tables[jobs["target"]]
        order = np.argsort(-panels, kind="stable")
        jobs = jobs[order]
        groups = np.flatnonzero(np.diff(panels[order], prepend=-1, append=-1))
        worth_threads = jobs["target_tiles"].sum() >= _SMALLEST_THREADED_PASS
        threads = workspace.threads.count if worth_threads else 1
        batch = np.array(
            [address(jobs), address(groups), len(groups) - 1, address(tables), 0, 0, 0, 0, 0]
        )
        start = address(batch)

        def run(
            source: Floats,
            scratch: Floats,
            output: Floats,
            scales: Floats,
            _held: object = (blocks, jobs, groups, tables),
        ) -> None:
            batch[4:] = *map(address, (source, scratch, output, scales)), 0
            compiled = self._runs[output.dtype]
            # Two work arrays for each thread.
            first = address(workspace.buffer("kernel", 2 * threads * work_size))
            stride = 8 * work_size
            workspace.threads.map(
                lambda work: compiled(start, work, work + stride),
                range(first, first + 2 * threads * stride, 2 * stride),
            )

        return run


def _job_table(tasks: Sequence[Task]) -> np.ndarray:
    """_kernel.c's Job for each panel of each task. The tasks' tables lie one after another."""
    shared = np.zeros(len(tasks), _JOB)
    shared["block"] = [0 if task.factor is None else task.factor.address for task in tasks]
    shared["term"], shared["add"] = zip(*((task.term, task.add) for task in tasks))
    panels, reads, writes = np.array(
        [(*task.sources.shape, task.targets.shape[1]) for task in tasks]
    ).T
    sizes = panels * (reads + writes)
    shared["source"], shared["source_tiles"] = np.cumsum(sizes) - sizes, reads
    shared["target"] = shared["source"] + panels * reads
    jobs = np.repeat(shared, panels)
    panel = np.arange(len(jobs)) - np.repeat(np.cumsum(panels) - panels, panels)
    jobs["source"] += panel * jobs["source_tiles"]
    jobs["target"] += panel * np.repeat(writes, panels)
    jobs["target_tiles"] = np.concatenate([(task.targets >= 0).sum(axis=1) for task in tasks])
    return jobs


def choose_kernel(name: str) -> Kernel:
    """The kernel of this name; 'auto' is the fastest that runs here."""
    library, offered = kernel_library(), ("dense", *instruction_sets())
    name = offered[-1] if name == "auto" else name
    if name not in offered:
        raise InputError(
            f"{named('kernel', name)} doesn't run here. Choose from auto, {', '.join(offered)}"
        )
    return CompiledKernel(library, name) if library and name != "dense" else DenseKernel()
