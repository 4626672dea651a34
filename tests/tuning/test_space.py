"""Ranges, trials and the split."""

import shutil

import numpy as np
import pytest
from hydra import initialize_config_dir
from scipy import io, sparse

from triga_lab.cli import grid
from triga_lab.cli.command import CONF
from triga_lab.cli.internals import Composer
from triga_lab.tuning.space import Choices, Interval, range_of, settings
from triga_lab.tuning.split import split


@pytest.fixture(scope="module")
def job():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        composer = Composer()
        yield lambda *words: grid.resolve(composer.unresolved("config", words))


def test_trials_cover_each_scale_evenly_and_more_trials_only_add():
    space = {"a": Interval(1e-4, 1e4, log=True), "b": Interval(-1, 2), "c": Interval(1, 5, integer=True)}
    default = dict.fromkeys(space)
    found = settings(space, default, 120, seed=0)
    a, b, c = np.array([list(one.values()) for one in found]).T
    assert np.ptp(np.histogram(np.log10(a), 8, (-4, 4))[0]) <= 2
    assert np.ptp(np.histogram(b, 3, (-1, 2))[0]) <= 2
    assert np.bincount(c.astype(int)).tolist() == [0, 24, 24, 24, 24, 24]
    assert all(float(f"{value:.3g}") == value for value in a)
    assert settings(space, default, 7, seed=0) == found[:7] != settings(space, default, 7, seed=1)


def test_no_setting_is_tried_twice():
    found = settings({"a": Choices([1.0, "two", None])}, {"a": 1}, 9, seed=0)
    assert sorted(str(one["a"]) for one in found) == ["None", "two"]
    narrow = [one["p"] for one in settings({"p": Interval(1.999, 2)}, {"p": 2}, 30, seed=0)]
    assert len(set(narrow)) == 30 and min(narrow) >= 1.999 and max(narrow) <= 2


@pytest.mark.parametrize(
    ("best", "tried", "edge"),
    [
        (0.012, [0.011, 50], 0.01),
        (0.2, [0.05, 50], None),  # it is near the low end only on a linear scale
        (20, [0.05, 20], 100),
        (20, [20, 30], None),
        (2, [0.05, 2], None),
        (500, [1, 500], 100),
        (None, [1], None),
    ],
)
def test_the_edge_of_a_range(best, tried, edge):
    assert Interval(0.01, 100, log=True).edge(best, tried) == edge


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ([1, 2], "must be {low"),
        ({"low": 1}, "must be {low"),
        ({"low": 1, "high": 2, "scale": "log"}, "must be {low"),
        ({"low": 2, "high": 1}, "high must be greater than 2"),
        ({"low": 0, "high": 1, "log": True}, "with log: true, low must be greater than 0"),
        ({"low": "a", "high": 1}, "low must be a number"),
        ({"low": 0, "high": float("inf")}, "high must be finite"),
        ({"low": 0.5, "high": 3, "integer": True}, "whole numbers"),
        ({"low": 1, "high": 3, "log": "yes"}, "log must be one of"),
        ({"choices": []}, "choices must be a list"),
    ],
)
def test_a_bad_range_is_refused_by_name(given, said):
    with pytest.raises((ValueError, TypeError), match=f"^beta.*{said}"):
        range_of("beta", given)


def test_one_matrix_is_never_on_both_sides(job, tmp_path):
    for i in range(4):
        io.mmwrite(tmp_path / f"{i}.mtx", sparse.coo_array(np.random.default_rng(i).normal(size=(3, 4))))
    shutil.copy(tmp_path / "0.mtx", tmp_path / "copy.mtx")
    names = [name for name in ("0", "1", "2", "3", "copy") for _ in range(2)]
    jobs = [
        job("problem=least_squares", f"data='{tmp_path}/{name}.mtx'", f"seed={i}")
        for i, name in enumerate(names)
    ]
    splits = set()
    for seed in range(8):
        tuning, held_out = split(jobs, 0.5, seed)
        sides = [frozenset(names[i].replace("copy", "0") for i in part) for part in (tuning, held_out)]
        assert sorted(tuning + held_out) == list(range(10)) and not sides[0] & sides[1] and len(sides[0]) == 2
        assert sorted(9 - i for i in split(jobs[::-1], 0.5, seed)[0]) == tuning
        splits.add(sides[0])
    assert len(splits) > 2
    assert [len(split(jobs[2:8], share, 0)[0]) for share in (0.01, 0.99)] == [2, 4]
    with pytest.raises(ValueError, match="all 4 problems share their data"):
        split([*jobs[:2], *jobs[8:]], 0.5, 0)


def test_a_seed_makes_new_data_only_if_it_draws_the_matrix(job):
    assert len(split([job("problem=synthetic", f"seed={seed}") for seed in range(4)], 0.5, 0)[0]) == 2
    for problem in ("quadratic", "ill_posed"):
        with pytest.raises(ValueError, match="share their data"):
            split([job(f"problem={problem}", f"seed={seed}") for seed in range(2)], 0.5, 0)


def test_a_search_space_is_no_part_of_a_setting(job):
    assert job("algo=ifb").setting.stored() == job("algo=ifb", "~algo._search_").setting.stored()


def test_one_key_asks_who_reaches_the_minimiser(job):
    assert job("question=xstar") == job("schedule=scaled", "tol=1e-12") != job()
    assert job("question=xstar", "schedule=power", "tol=1e-6") == job()
    assert Composer().unresolved("config", ["question=xstar"])["criterion"] == "distance"
