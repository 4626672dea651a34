"""A setting is the part of a config that decides a run's outcome, resolved and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from typing import Any

from triga_lab import arguments
from triga_lab.datasets.options import Options
from triga_lab.engine.budget import UPDATES, budget_of
from triga_lab.engine.recorder import check_sampling
from triga_lab.runs.functions import Node, rule_names, stored_metrics, stored_stop
from triga_lab.runs.splitting import HELD_OUT, VALIDATION, check_shares
from triga_lab.tracking.record import FORMAT, digest

Given = str | float | list[float]  # a vector: gaussian, zeros, a file, a number or a list
# Under these keys a fraction is no number.
_TEXT = ("data", "target", "drop", "b", "x0", "anchor", "reference", "truth", "names")
_RUNNING = ("force", "max_bytes", "timing", "checkpoint_every")
_READING = ("header", "drop", "encoding", "decimal")
NOISY = ("noise", "noise_norm", "shape")
SEARCH = "_search_"  # in a method's file: the ranges in which it is tuned, which are no part of a setting
AUTOMATIC = ("x0", "reference", "max_iter")  # whose default follows from the other keys
ILL_POSED, REGULARISE = "triga_lab.datasets.ill_posed", "triga_lab.regularise"
# These are stored only if given, so that older runs keep their digests.
_OPTIONAL = (*_READING, "metrics", "truth", "min_value", "stop", "outer", "holdout", "max_epochs", *NOISY)
# For the same reason, these keys of an option are stored only if they differ from their defaults.
_LATER_DEFAULTS: dict[str, dict[str, Any]] = {
    "triga_lab.Scaled": {"c": 1},
    "triga_lab.Ifb": {"momentum_shift": None, "schedule_shift": None},
}


@dataclass(frozen=True)
class Gaussian:
    """The shape of `data=gaussian`."""

    m: int
    n: int
    rank: int | None


@dataclass(frozen=True)
class Setting:
    """The fields are the config's keys, but for `names`, the option chosen in each group, and `source`,
    the keys about the data. They have these types once `Job.check_ranges` has passed."""

    names: dict[str, str]
    problem: Node
    algo: Node
    prox: Node | None
    outer: Node | None
    holdout: float | None
    noise: float | None
    noise_norm: float | None
    shape: list[int] | None
    step_factor: float | None
    step: float | None
    max_iter: int | None
    max_epochs: float | None
    tol: float
    x0: Given
    seed: int
    threads: int | None
    trace: str | int
    keep_iterates: bool
    reference: bool | Given
    theory: bool
    metrics: dict[str, Node] | None
    truth: Given | None
    min_value: float | None
    stop: dict[str, Any] | None
    source: Gaussian | Options | None

    def stored(self) -> dict[str, Any]:
        """As a run's config.yaml holds it."""
        keys = asdict(self)
        source = keys.pop("source") or {}
        return {
            key: value
            for key, value in {"format": FORMAT, **keys, **source}.items()
            if value is not None or key not in _OPTIONAL
        }

    @property
    def digest(self) -> str:
        return digest(self.stored())

    @property
    def problem_key(self) -> str:
        """Settings that have it in common are on one problem."""
        return digest(self.problem, self.seed, self.source, self.shares, self.truth, self.noisy_keys)

    @property
    def noisy_keys(self) -> dict[str, Any]:
        """Those that are given of the keys that only least squares can honour."""
        return {key: value for key in NOISY if (value := getattr(self, key)) is not None}

    @property
    def knows_noise(self) -> bool:
        return self.noise is not None or self.noise_norm is not None

    @property
    def validating(self) -> bool:
        """Whether it has `outer=validation`, the one option that names no class."""
        return list(self.outer or ()) == ["share"]

    @property
    def shares(self) -> dict[str, float]:
        """Of the data's rows, for each part that is kept out of the training."""
        shares = {} if self.holdout is None else {HELD_OUT: self.holdout}
        return shares | ({VALIDATION: self.outer["share"]} if self.outer and self.validating else {})


@dataclass(frozen=True)
class Job:
    """A setting, and what else it takes to run it."""

    setting: Setting
    force: bool = False
    max_bytes: float | None = None
    unused: tuple[str, ...] = ()  # keys that were given, but that its problem does not take
    timing: bool | str = True  # or "converged", if only such runs need a time
    checkpoint_every: float | None = 60
    number: int = 0  # in its sweep
    default_budget: bool = False  # its max_iter was not given, and does not hold for a method with batches

    def check_ranges(self) -> None:
        """Refuse values out of range before any data is read."""
        setting = self.setting
        if setting.step is None:
            arguments.number("step_factor", setting.step_factor, above=0)
        else:
            arguments.number("step", setting.step, above=0)
        budget_of(setting.max_iter, setting.max_epochs)
        arguments.number("tol", setting.tol, least=0)
        arguments.integer("seed", setting.seed)
        check_sampling(setting.trace)
        if setting.min_value is not None:
            arguments.number("min_value", setting.min_value)
        if setting.threads is not None:
            arguments.integer("threads", setting.threads, least=1)
        arguments.choice("keep_iterates", setting.keep_iterates, (True, False))
        arguments.choice("theory", setting.theory, (True, False))
        arguments.choice("force", self.force, (True, False))
        arguments.choice("timing", self.timing, (True, False, "converged"))
        if self.checkpoint_every is not None:
            arguments.number("checkpoint_every", self.checkpoint_every, above=0)
        if isinstance(setting.source, Options):
            setting.source.checked()
        check_shares(setting.shares)
        _check_noisy_keys(setting)
        if setting.shares and setting.source is None:
            key = "outer=validation" if setting.holdout is None else "holdout="
            raise ValueError(
                f"{key} splits the rows of data=, but problem={setting.names['problem']} takes no data: "
                "choose problem=least_squares or problem=logistic"
            )
        for key in self.unused:
            if key == "intercept":
                raise ValueError(
                    f"problem={setting.names['problem']} would ignore intercept=: choose "
                    "problem=least_squares or problem=logistic, or pass it on in your own problem's file"
                )
            if key not in ("data", "b"):
                raise ValueError(f"{key}= says how to read a file, but this run reads none")
            advice = "least_squares or problem=logistic" if key == "data" else "least_squares"
            raise ValueError(
                f"problem={setting.names['problem']} would ignore {key}=: choose problem={advice}"
            )
        if setting.problem.get("data", "") is None:
            raise ValueError(
                f"problem={setting.names['problem']} needs data=: a file, a SuiteSparse Group/Name, "
                "a LIBSVM name, or gaussian"
            )


def _check_noisy_keys(setting: Setting) -> None:
    given, target = setting.noisy_keys, str(setting.problem.get("_target_"))
    if given.keys() >= {"noise", "noise_norm"}:
        raise ValueError("noise= adds noise, and noise_norm= states what b holds already: give one of them")
    takes_data = setting.source is not None
    least_squares = "b" in setting.problem or target == ILL_POSED
    users_function = not takes_data and not target.startswith("triga_lab.")  # which may give (A, b, truth)
    for key, value in given.items():
        if not (least_squares or users_function):
            raise ValueError(
                f"problem={setting.names['problem']} would ignore {key}=: "
                "choose problem=least_squares or problem=ill_posed"
            )
        if key == "shape":
            if setting.problem.get("intercept"):
                raise ValueError("shape= makes x an image, which has no place for intercept=true")
            continue
        arguments.number(key, value, least=0)
        if setting.shares:
            raise ValueError(f"{key}= is about all of b, so holdout= and outer=validation cannot split it")


def job_of(values: Mapping[str, Any], choices: Mapping[str, Any], taken: Sequence[str] = ()) -> Job:
    """From a resolved config and the options chosen in its groups, or from a run's stored config.

    `taken` are keys that the problem reads under names of its own.
    """
    if values.get("format", FORMAT) > FORMAT:
        raise ValueError(f"this config has format {values['format']}: upgrade triga_lab to run it")

    def keys_of(kind: type) -> dict[str, Any]:
        return {item.name: _plain(item.name, values.get(item.name)) for item in fields(kind)}

    problem, algo, keys = values["problem"], values["algo"], keys_of(Setting)
    keys["algo"].pop(SEARCH, None)
    builtin = str(problem.get("_target_")).startswith("triga_lab.")
    keys["outer"] = keys["outer"] or None
    if algo.get("schedule") == {}:  # schedule=none
        keys["algo"]["schedule"] = None
    if not isinstance(keys["outer"], dict | None):
        raise TypeError(f"outer must be an option of its group, such as outer=l1; got {keys['outer']!r:.60}")
    if builtin and (problem.get("intercept") is None or problem["intercept"] is False):
        keys["problem"].pop("intercept", None)  # older runs, which had no such key, keep their digests
    for key in ("holdout", *NOISY):
        if key in problem or key in taken:  # a user's problem that takes the key honours it in its own way
            keys[key] = None
    standard = problem.get("_target_") == ILL_POSED
    if standard:
        keys["problem"] = {key: value for key, value in keys["problem"].items() if value is not None}
    source = Gaussian if problem.get("data") == "gaussian" else Options
    keys["source"] = source(**keys_of(source)) if "data" in problem and not standard else None
    keys["metrics"], keys["stop"] = stored_metrics(keys["metrics"]), stored_stop(keys["stop"])
    keys["names"] = _names(values, choices, keys["outer"], keys["stop"])
    noisy = standard or any(keys[key] is not None for key in NOISY)
    noisy |= "discrepancy" in rule_names(keys["stop"] or {})
    if keys["x0"] == "auto":
        keys["x0"] = "zeros" if noisy else "gaussian"
    if keys["reference"] == "auto":
        keys["reference"] = not noisy and algo.get("_target_") != REGULARISE
    default_budget = keys["max_iter"] is None and keys["max_epochs"] is None
    if default_budget:
        keys["max_iter"] = UPDATES
    if keys["step"] is not None:
        keys["step_factor"] = None
    unused = _unused_keys(values, builtin, reads_file=isinstance(keys["source"], Options))
    running = {key: values[key] for key in _RUNNING if key in values}
    return Job(Setting(**keys), unused=unused, default_budget=default_budget, **running)


def _names(values: Mapping[str, Any], choices: Mapping[str, Any], outer: Node | None, stop: Any) -> Any:
    """The option of each group that the run uses. A stored config holds them already."""
    used = {
        "problem": values["problem"],
        "algo": values["algo"],
        "schedule": values["algo"].get("schedule"),
        "prox": values.get("prox"),
        "outer": outer,
    }
    names = values.get("names") or {group: str(choices.get(group)) for group in used if used[group]}
    if outer and names.get("outer") == "none":  # with keys that + added
        names["outer"] = str(outer.get("_target_", "validation"))
    return names | {"stop": "+".join(rule_names(stop))} if stop else names


def _unused_keys(values: Mapping[str, Any], builtin: bool, reads_file: bool) -> tuple[str, ...]:
    """Those that are set, and that the problem would ignore."""
    problem, unused = values["problem"], []
    if builtin:
        unused += [key for key in ("data", "b") if values.get(key) not in (None, "auto", problem.get(key))]
    if builtin and not reads_file:
        unused += [key for key in _READING if values.get(key) is not None]
    if values.get("intercept") not in (None, False, problem.get("intercept")):
        unused.append("intercept")
    return tuple(unused)


def _plain(key: str, value: Any) -> Any:
    """One spelling for each number: 2/3 is a fraction, and 1e5 or 100000.0 is 100000."""
    if isinstance(value, dict):
        node = {inner: _plain(inner, item) for inner, item in value.items()}
        for inner, default in _LATER_DEFAULTS.get(str(node.get("_target_")), {}).items():
            if inner in node and node[inner] == default and node[inner] is not True:
                del node[inner]
        return node
    if isinstance(value, list):
        return [_plain("target" if key == "drop" else "", item) for item in value]
    if (key == "data" and type(value) is int) or (key in ("data", "target", "drop") and type(value) is float):
        return str(value)
    if isinstance(value, str) and "/" in value and key not in _TEXT:
        try:
            value = float(Fraction(value))
        except (ValueError, ZeroDivisionError):
            return value
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
