"""What the command's words stand for, and which it refuses before anything is solved."""

import pytest
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode

from triga_lab.cli.command import CONF
from triga_lab.tuning.plan import Plan

PROBLEMS = ("problem=synthetic", "n=4,5")


@pytest.fixture(scope="module")
def plan():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()

        def make(*words):
            shown = [word for word in words if not word.startswith("algo.")]
            return Plan(loader.load_configuration("tune", shown, RunMode.MULTIRUN), words)

        yield make


@pytest.mark.slow
def test_every_search_space_that_we_ship_is_valid(plan):
    names = [path.stem for path in (CONF / "algo").glob("*.yaml") if "_search_" in path.read_text()]
    made = plan(f"algos=[{','.join(names)}]", *PROBLEMS, "trials=5")
    assert len(names) > 20 and made.notes == [] and {len(method.trials) for method in made.methods} == {5}


def test_the_command_fixes_keys_and_replaces_ranges(plan):
    ranges = ("+search.ifb.schedule.c={low:20,high:30}", "+search.triga.delta=null")
    made = plan("algos=[triga,ifb,fista]", *PROBLEMS, "p=1.7", "algo.alpha=4", *ranges)
    triga, ifb, fista = made.methods
    assert triga.fixed == ["algo=triga", "p=1.7"] and ifb.fixed == ["algo=ifb", "p=1.7", "algo.alpha=4"]
    assert list(triga.space) == list(ifb.space) == ["schedule.c"] and fista.trials == [{}]
    assert len(triga.trials) == len(ifb.trials) == 16 and triga.trials[0] == {}
    assert all(20 <= trial["schedule.c"] <= 30 for trial in ifb.trials[1:])
    assert "algo.alpha is fixed by the command, so it is not tuned for ifb." in made.notes
    assert "fista has no search space, so it keeps its defaults." in made.notes


def test_keys_that_a_schedule_does_not_use_are_left_out(plan):
    made = plan("algos=[sgd]", *PROBLEMS, "schedule=none")
    assert list(made.methods[0].space) == ["algo.decay"]
    assert "p has no effect" in made.notes[0] and "has no schedule.c" in made.notes[1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["algos=[triga]"], "one problem only"),
        (["algo=triga,ifb", *PROBLEMS], r'"algos=\[triga,ifb\]"'),
        (["algos=[triga,triga]", *PROBLEMS], "triga twice"),
        (["algos=[fista]", *PROBLEMS], "nothing to tune. fista has no search space"),
        (["algos=[triga]", "trials=1", *PROBLEMS], "trials must be at least 2"),
        (["algos=[triga]", "tuning_seed=0,1", *PROBLEMS], "give tuning_seed one value"),
        (["algos=[triga]", "p=1,2", *PROBLEMS], "p has several values"),
        (["algos=[triga]", "experiment=demo"], "chooses its own methods"),
        (["algos=[triga]", "algo.alpha=4", *PROBLEMS], "unknown key 'algo.alpha'"),
        (["algos=[nag]", "+search.ifb.p=null", *PROBLEMS], "ifb is not in algos"),
        (["algos=[nag]", "+search.nag.alfa={low:1,high:2}", *PROBLEMS], "unknown key 'alfa'.*alpha"),
        (["algos=[nag]", "+search.nag.alpha={low:0,high:2}", *PROBLEMS], "range of algo.alpha holds 0"),
        (["algos=[gd]", "+search.gd.step={low:1,high:2}", *PROBLEMS], "takes the place of step_factor"),
        (["algos=[nag]", "+search.nag.tol={low:0,high:1}", *PROBLEMS], "cannot be tuned over tol"),
        (["algos=[nag]", "+search.nag.alpha={low:1,high:2}", "algo.alpha=3", *PROBLEMS], "both fixed"),
    ],
)
def test_bad_input_is_refused_by_name(plan, words, said):
    with pytest.raises((ValueError, TypeError), match=said):
        plan(*words)
