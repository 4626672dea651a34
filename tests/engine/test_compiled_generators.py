"""`@compiled` changes nothing but the speed. The same generator in Python is the reference."""

import functools
import itertools
import math
import signal
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

import triga_lab as lab
from tests.commands import background, wait_for
from tests.support import deficient
from triga_lab import compiled, solve
from triga_lab.engine import kinds
from triga_lab.engine.generator import GeneratorStepper

A, B, X0 = deficient()
PROBLEM, LABELS = lab.LeastSquares(A, B), np.median(B) < B
ALL = {"x0": X0, "max_iter": 150, "trace": "all", "keep_iterates": True, "reference": False}
COUNTS = "status", "iterations", "gradients", "value_calls", "prox_calls", "outer_calls", "step", "stopped_by"
WEIGHT = 0.5


def length(v):
    return math.sqrt(v @ v)


@dataclass(frozen=True)
class Armijo:
    growth: float = 2.0

    @compiled
    def iterate(self, oracle, x):
        step = oracle.step
        while True:
            value, gradient = oracle.value(x), oracle.gradient(x)
            step *= self.growth
            while oracle.value(x - step * gradient) > value - step * (gradient @ gradient) / 2:
                step /= 2
            x = x - step * gradient
            yield x


@dataclass(frozen=True)
class Everything:
    """It asks the oracle for all that it has."""

    schedule: object
    momentum: float = 0.5
    updates: int = 1000
    noise: float | None = None

    def _pull(self, oracle, x, k):
        return self.schedule(k) * oracle.outer_gradient(x) / max(oracle.outer_lipschitz, 1.0)

    @compiled
    def iterate(self, oracle, x):
        previous, bounds = x.copy(), oracle.bounds
        for k in itertools.count(1):
            y = x + self.momentum * (x - previous)
            if self.noise is not None:
                y += self.noise * oracle.rng.standard_normal(len(x)) / oracle.lipschitz
            previous[:] = x
            x[:] = y - oracle.step * (oracle.gradient(y) + self._pull(oracle, y, k))
            x = oracle.prox(x, oracle.step, eps=self.schedule(k))
            if k % 50 == 0:
                x = oracle.prox(oracle.resolvent(oracle.outer_prox(x, 1e-3), oracle.step), oracle.step)
                oracle.log(omega=oracle.outer_value(x))
            oracle.log(moved=length(x - previous), box=bounds is not None and oracle.has_prox)
            yield x
            if k == self.updates:
                return


def alike(monkeypatch, problem, method, **options):
    fast = solve(problem, method, **ALL | options)
    with monkeypatch.context() as patch:
        patch.setattr(kinds, "CompiledGeneratorStepper", GeneratorStepper)
        slow = solve(problem, method, **ALL | options)
    assert fast.compiled and not slow.compiled
    assert [getattr(fast, name) for name in COUNTS] == [getattr(slow, name) for name in COUNTS]
    assert fast.trace.names == slow.trace.names and fast.lipschitz == pytest.approx(slow.lipschitz)
    for name in ("iteration", "gradients", "iterates"):
        np.testing.assert_allclose(getattr(fast.trace, name), getattr(slow.trace, name), 1e-9, 1e-11)
    for name, column in slow.trace.metrics.items():
        np.testing.assert_allclose(fast.trace.metrics[name], column, 1e-8, 1e-11)
    assert (np.diff(fast.trace.cpu_time) >= 0).all() and 0 < fast.cpu_time <= fast.wall_time * 1.001
    return fast


def quartic():
    """Its L is unknown, and the estimate is both raised and lowered on the way."""
    return lab.Smooth(lambda x: np.sum(x**4) / 4 + x @ x / 2, lambda x: x**3 + x, dim=len(X0))


@pytest.mark.parametrize(
    "problem", [PROBLEM, lab.Logistic(A, LABELS), lab.SquaredHinge(A, LABELS), quartic()]
)
def test_a_line_search(monkeypatch, problem):
    alike(monkeypatch, problem, Armijo(), max_iter=40)


def test_values_of_the_oracle():
    class Values:
        def iterate(self, oracle, x):
            found.append(oracle.value(x))
            yield x

    rng = np.random.default_rng(0)
    rows, x = rng.standard_normal((1300, 4)), rng.standard_normal(4)
    for scale, signs in itertools.product((1e-3, 1, 1e3), (np.sign(rows @ x), np.sign(rows[:, 0]))):
        found, margins = [], signs * (rows @ x) * scale
        for kind in (lab.Logistic, lab.SquaredHinge, lab.LeastSquares):
            solve(kind(rows, signs), Values(), x0=scale * x, tol=0, reference=False)
        squares = np.maximum(1 - margins, 0) ** 2, (1 - margins) ** 2
        assert found == pytest.approx([np.logaddexp(0, -margins).mean(), *np.sum(squares, 1) / 2], 1e-12, 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prox": lab.Box(-0.2, 0.3), "outer": lab.ElasticNet(0.3, 2.0), "seed": 3},
        {"prox": lab.L1(0.01), "outer": lab.Distance(X0)},
        {"prox": lambda x, step: x / (1 + step)},
        {"outer": lab.L1(), "trace": 7},
        {"stop": lambda iterations, x: iterations == 61, "metrics": {"first": lambda x: x[0]}},
        {"tol": 0.05, "trace": "geometric"},
    ],
)
def test_all_of_the_oracle(monkeypatch, options):
    result = alike(monkeypatch, PROBLEM, Everything(lab.Scaled(1.5), noise=1e-3), **options)
    assert "moved" in result.trace.metrics


@pytest.mark.parametrize("scale", [0.01, 1, 30])
def test_an_estimate_of_L_is_revised_alike(monkeypatch, scale):
    alike(monkeypatch, quartic(), Everything(lab.Scaled(1.5, 1e-3), updates=45), x0=scale * X0, tol=0)


def test_a_schedule_with_fields_that_may_be_none(monkeypatch):
    alike(monkeypatch, PROBLEM, Everything(lab.Critical()), max_iter=20)


def test_its_end_and_its_overflow(monkeypatch):
    assert alike(monkeypatch, PROBLEM, Everything(lab.Scaled(1), updates=23)).iterations == 23
    assert alike(monkeypatch, PROBLEM, Everything(lab.Scaled(1), momentum=1e9)).status == "diverged"


@pytest.mark.parametrize("method", [Armijo(), Everything(lab.Scaled(1.5), updates=10**6)])
def test_a_long_run_holds_no_more_memory_than_a_short_one(method):
    """The first yields an array that it has no more use for, and the second one that it uses again."""
    peaks = []
    for updates in (10, 500, 5000):
        tracemalloc.start()
        solve(PROBLEM, method, x0=X0, tol=0, max_iter=updates, trace="ends", reference=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1000 * X0.nbytes


def test_it_resumes():
    method = Everything(lab.Scaled(1.5), noise=0.1)
    whole, half = solve(PROBLEM, method, **ALL), solve(PROBLEM, method, **ALL | {"max_iter": 70})
    rest = solve(PROBLEM, method, resume=half, max_iter=80, trace="all", keep_iterates=True)
    assert (rest.x == whole.x).all() and (rest.trace.gradients == whole.trace.gradients).all()


def test_a_sweep_compiles_once_and_a_changed_global_again(capsys, monkeypatch):
    @dataclass
    class Pulled:
        schedule: object
        momentum: float

        @compiled
        def iterate(self, oracle, x):
            yield self.momentum * WEIGHT * self.schedule(2) * x

    def decay(k, c=1.0):
        return 2 * c / k**2

    def factor(*fields):
        return solve(PROBLEM, Pulled(*fields), x0=X0).x[0] / X0[0]

    found = [factor(functools.partial(decay, c=c), momentum) for c, momentum in ((1, 2), (0.5, 0.25))]
    assert found == pytest.approx([1 / 2, 1 / 32]) and capsys.readouterr().err.count("compiling Pulled") == 1
    monkeypatch.setitem(globals(), "WEIGHT", 3.0)
    assert factor(decay, 1) == pytest.approx(1.5)


class Refused:
    @compiled
    def power(self, oracle, x):
        for k in itertools.count(1):
            yield x * k**-1

    @compiled
    def history(self, oracle, x):
        earlier = [x, 2 * x]
        yield earlier.pop(0)

    @compiled
    def returning(self, oracle, x):
        return (yield x)

    @compiled
    def choice(self, oracle, x):
        yield x * oracle.rng.choice(3)

    @compiled
    def misspelt(self, oracle, x):
        yield oracle.gradients(x)

    @compiled
    def number(self, oracle, x):
        yield oracle.gradient(1.0)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("power", "float(k)"),
        ("history", "items[1:]"),
        ("returning", "would be lost"),
        ("choice", "rng.integers"),
        ("misspelt", "'gradients'"),
        ("number", "real vector"),
    ],
)
def test_what_cannot_be_compiled_is_shown_in_a_few_lines(name, words):
    method = type("Mine", (), {"iterate": getattr(Refused, name)})()
    place = r"test_compiled_generators.py, line \d+:\n    (return \()?yield "
    with pytest.raises(TypeError, match=place) as caught:
        solve(PROBLEM, method, x0=X0)
    assert words in str(caught.value) and len(str(caught.value).splitlines()) == 4


def test_a_wrapper_around_it_is_not_skipped():
    class Halved:
        @functools.wraps(Armijo.iterate)
        def iterate(self, oracle, x):
            yield x / 2

    with pytest.warns(lab.SettingWarning, match="outermost"):
        assert (solve(PROBLEM, Halved(), x0=X0).x == X0 / 2).all()


def test_mistakes_at_run_time():
    @dataclass
    class Wrong:
        kind: int

        @compiled
        def iterate(self, oracle, x):
            while True:
                if self.kind == 0:
                    x = oracle.gradient(x[1:])
                if self.kind == 1:
                    x[len(x)] = 0
                if self.kind == 2:
                    oracle.log(gap=1.0)
                yield x[self.kind == 3 :] * 0.5

    for kind, words in enumerate(
        ["oracle was given", "out of bounds", "'gap' is taken", "yields", "ignored"]
    ):
        with pytest.raises((ValueError, IndexError), match=words):
            solve(PROBLEM, Wrong(kind), x0=X0, prox=lab.L1(0.1))
    with pytest.raises(TypeError, match="which yields"):
        compiled(length)


def test_ctrl_c_ends_a_loop_that_never_yields(tmp_path):
    (tmp_path / "endless.py").write_text(
        "import signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it\n"
        "from triga_lab import Quadratic, compiled, solve\n"
        "class Endless:\n"
        "    @compiled\n"
        "    def iterate(self, oracle, x):\n"
        "        print('begun')\n"
        "        while oracle.value(x) >= 0:\n"
        "            pass\n"
        "        yield x\n"
        "solve(Quadratic(), Endless())\n"
    )
    with background(tmp_path, "endless", PYTHONUNBUFFERED="1") as process:
        wait_for(lambda: "begun" in process.output(), process)
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        process.wait(60)
        assert "KeyboardInterrupt" in process.output()
