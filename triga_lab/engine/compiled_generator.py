"""Run a generator that is marked `@compiled`. Python sees only the last update of each block."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from triga_lab.arrays import Indices, Vector
from triga_lab.engine.generator import PATIENCE, GeneratorStepper
from triga_lab.engine.interpreted import TAKEN
from triga_lab.engine.metrics import check_name
from triga_lab.engine.oracle import CountingOracle
from triga_lab.engine.stepper import BLOCK_SECONDS, LONGEST_BLOCK, Kept, Task
from triga_lab.errors import SettingWarning
from triga_lab.kernels import following
from triga_lab.kernels.clocks import Clock, untimed
from triga_lab.kernels.compiler import jit_disabled
from triga_lab.kernels.foreign import exchanging, python_routine
from triga_lab.kernels.prox import shrink_and_clip
from triga_lab.kernels.routine import Routine, bundle
from triga_lab.kernels.rules import NO_GUARD, Outcome
from triga_lab.problems.nonsmooth import SeparableNonsmooth

_WORK_BETWEEN_PAUSES = 10**8  # multiplications
_COUNTS = "gradients", "value_calls", "prox_calls", "outer_calls"
_CELLS = *_COUNTS, "step_read", "lipschitz_read", "bounds_read", "outer_gradient_used", "outer_prox_used"


def is_compiled(iterate: Any) -> bool:
    marked = getattr(iterate, "compiled", None)
    if marked is None or jit_disabled():
        return False
    if marked is not getattr(iterate, "__func__", None):
        message = "Python runs iterate, because @compiled is not the outermost decorator of that method."
        warnings.warn(message, SettingWarning, 4)
        return False
    return True


class CompiledOracle(CountingOracle):
    """Compiled code counts in `cells` and logs in `logs`, and `update` reads them.

    What has no kernel is left to an oracle in Python: a user's prox, the value of ψ, and `resolvent`.
    It goes on from the counts, logs and random numbers of `earlier`, which has served `initial_state`.
    """

    def __init__(self, task: Task, logged: tuple[str, ...], random: bool, earlier: CountingOracle):
        from triga_lab.kernels.translation.oracle import ROUTINES, Parts

        super().__init__(task)
        python = CountingOracle(task)
        self._names, self._given, self._constants = logged, np.zeros(2), np.zeros(6)
        self.cells, self.logs = np.zeros(following.CELLS, dtype=np.int64), np.zeros(2 * len(logged))
        self.cells[: following.ENDED] = [getattr(earlier, name) for name in _CELLS]
        self.cells[following.ROWS_TAKEN] = earlier.rows_taken
        self.cells[following.ROW_COUNT] = task.problem.row_count
        self._logged_earlier, self.rng, self.seed = earlier.logged, earlier.rng, earlier.seed
        self.update()
        box = np.ravel(python.bounds or [])
        routines = self._routines(python)
        arrays = self.cells, self._given, self._constants, self.logs, box, self._batch
        self._frame = bundle([*(routines[name] for name in ROUTINES), *arrays])
        self.parts = Parts(
            address=self._frame.frame.ctypes.data,
            size=self._dim,
            period=max(1, int(_WORK_BETWEEN_PAUSES / (task.problem.gradient_work + 1000))),
            has_prox=self.has_prox,
            has_outer_prox=self.has_outer_prox,
            rng=self.rng if random else None,
        )

    def _routines(self, python: CountingOracle) -> dict[str, Routine]:
        """One for each request. `given` holds the step and the ε of the present one."""
        task, outer, dim, given, cells = self._task, self._outer, self._dim, self._given, self.cells

        def resolvent(x: Vector) -> Vector:
            python.gradients = 0
            found = python.resolvent(x, given[0])
            cells[following.GRADIENTS] += python.gradients
            return found

        def load_rows() -> None:
            """Most methods never need them. Until then the estimate is a frame that points nowhere."""
            unloaded.frame[:] = python._estimate[0].frame
            cells[following.LOADED], constants[5] = 1, python.row_lipschitz

        def through(function: Callable[[Vector], Any], size: int = dim) -> Routine:
            return python_routine(function, dim, size, "the oracle")

        unloaded, constants, self._batch = bundle([cells, cells]), self._constants, python._batch
        none = SeparableNonsmooth(np.zeros(dim), np.full(dim, -np.inf), np.full(dim, np.inf))
        g, psi = ((part or none).separable for part in (task.nonsmooth, outer.nonsmooth))
        if g and psi:
            prox = shrink_and_clip(g.weight, g.lower, g.upper, given, (given[1:], psi.weight))
        else:
            prox = through(lambda x: python.prox(x, *given.tolist()))
        if psi:
            outer_prox = shrink_and_clip(psi.weight, psi.lower, psi.upper, given)
        else:
            outer_prox = through(lambda x: python.outer_prox(x, given[0]))
        if outer.smooth and not outer.nonsmooth:
            outer_value = outer.smooth.value_routine()
        else:
            outer_value = through(python.outer_value, 1)
        return {
            "gradient": task.gradient,
            "value": self._value,
            "prox": prox,
            "outer_gradient": outer.gradient_routine(),
            "outer_value": outer_value,
            "outer_prox": outer_prox,
            "resolvent": through(resolvent),
            "estimate": unloaded,
            "load_rows": exchanging(load_rows, np.empty(0), np.empty(0)),
            "pause": exchanging(lambda: None, np.empty(0), np.empty(0)),
        }

    def prepare(self) -> None:
        outer = self.outer_lipschitz, self.outer_curvature, self.outer_convexity
        self._constants[:5] = self.step_rule.step, self.step_rule.lipschitz, *outer

    def update(self) -> None:
        for name, cell in zip(_CELLS, self.cells.tolist(), strict=False):
            setattr(self, name, cell if name in _COUNTS else bool(cell))
        self.rows_taken = int(self.cells[following.ROWS_TAKEN])
        logged = self.logged_in(self.logs)
        for name in logged:
            if name not in self.logged or name in self.taken:
                check_name("oracle.log", name, self.taken)
        self.logged = logged

    def logged_in(self, logs: Vector) -> dict[str, float]:
        values, ranks = logs.reshape(2, -1).tolist()
        return self._logged_earlier | {
            name: value for rank, name, value in sorted(zip(ranks, self._names, values, strict=True)) if rank
        }


class CompiledGeneratorStepper(GeneratorStepper):
    compiled, block = True, PATIENCE
    _oracle: CompiledOracle
    _translated: tuple[float, Any] | None = None  # the last translation, after the L that it is for

    def _translation(self) -> Any:
        """Of the method as the present L resolves it. Another L needs no new compiling."""
        from triga_lab.kernels.translation.generators import translate  # which starts Numba's compiler

        lipschitz = self._task.step_rule.lipschitz
        if self._translated is None or self._translated[0] != lipschitz:
            method = self.method = self._task.resolved(self._given)
            self._translated = lipschitz, translate(method, method.iterate.__func__, self._name, *self._state)
        return self._translated[1]

    def _ready(self, oracle: CountingOracle) -> CompiledOracle:
        translation = self._translation()
        return CompiledOracle(self._task, translation.logged, translation.random, oracle)

    def _start(self) -> Any:
        """The routine that resumes it."""
        return untimed(
            lambda: self._translation().start(self._oracle.parts, self._oracle.cells, self.x.copy())
        )

    def advance(self, count: int, keep: Indices) -> tuple[int, Kept]:
        oracle, rule, whole = self._oracle, self._task.step_rule, Clock()
        if self._made < PATIENCE:
            count = min(count, PATIENCE - self._made)
        horizon = self.horizon
        if self.batched:  # Python judges the updates that complete an epoch, or that the callback is to see
            count = int(min(count, self._task.stopping.next_callback(self._iterations) - self._iterations))
            horizon = min(horizon, int(oracle.epochs) + 1)
        guard = rule.guard if self._guarded else NO_GUARD
        pause = rule.adaptive and not self._guarded
        asked = oracle.cells, oracle.logs, (self.previous, self.x), count, keep
        oracle.prepare()
        with whole.running(), np.errstate(over="ignore", invalid="ignore"):
            block = following.follow(self._updates, self._judge, guard, pause, float(horizon), *asked)  # type: ignore[arg-type]
        affordable = (block.plain + 1) * BLOCK_SECONDS / block.seconds
        self.block = int(np.clip(affordable, 1, min(16 * self.block, LONGEST_BLOCK)))
        oracle.update()
        done = self._conclude_block(block)

        kept = int(np.searchsorted(keep, done, side="right"))
        pairs, records = block.pairs[:kept], block.records[:kept]
        # The block's shares are of all its seconds, with that of users' rules, which `whole` leaves out.
        scale = block.seconds / whole.wall
        cpu_times = self.clock.cpu + whole.cpu * scale * records[:, 1]
        self.clock.add(whole, share=scale * block.share)
        logged = [oracle.logged_in(record[2:]) for record in records] if oracle.logged else []
        gradients = self._counts(records[:, 0] - self._before[0])
        return done, Kept(pairs[:, : len(self.x)], pairs[:, len(self.x) :], gradients, cpu_times, logged)

    def _conclude_block(self, block: following.Block) -> int:
        """Takes its plain updates, deals with the one that has ended it, and returns how many were taken."""
        (self.previous, self.x, x), code = block.iterates, block.code
        self._count(block.plain + (code not in (Outcome.RUNNING, Outcome.ENDED)))
        if block.plain:
            self._judged = block.passed[0]
            self.logged = self._oracle.logged_in(block.passed[2:])
        if code in (Outcome.RUNNING, Outcome.ENDED):
            self.outcome = Outcome(code)
            return block.plain
        outcome, x = self._settle(self._verdict(x) if code == following.UNJUDGED else code, x)
        self.outcome = Outcome.RUNNING if outcome is Outcome.TOO_LONG else outcome
        if outcome in TAKEN:
            self.previous, self.x = self.x, x
        return block.plain + (outcome in TAKEN)
