"""The quantitative statements of the paper's Section 4, each with the rule that judges it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from triga_lab.reporting.tables import Table
from triga_lab.reproduction import measures as m
from triga_lab.reproduction.design import ALGOS, SUITE_OF
from triga_lab.reproduction.drawing import COSTS, step_name
from triga_lab.reproduction.results import MissingRunsError, Results

_SIMILAR = f"within a factor {m.SIMILAR:g} over the last fifth"
_T = f"within {m.T_TOLERANCE:g}"
_SHARE = f"within {100 * m.SHARE_TOLERANCE:.0f} points"
# The paper's numbers, for CPU time and for iterations.
_REACH = {
    (6, "TRIGA"): (0.15, 0.15),
    (6, "NADTR"): (1.48, 1.10),
    (8, "TRIGA"): (0.36, 0.33),
    (8, "NADTR"): (0.89, 0.84),
}
_LEAD = {6: ((0.21, 0.74), (0.05, 0.71)), 7: ((0.10, 0.95), (0.73, 0.88)), 8: ((0.08, 0.25), (0.08, 0.33))}
_WINS_OF_40 = (39, 37)


@dataclass(frozen=True)
class Claim:
    figure: int
    statement: str
    paper: str
    rule: str
    measure: Callable[[Results, float], m.Finding]
    steps: tuple[int, ...] = (0, 1)  # those it is measured with. The first gives the verdict.


def claims_table(results: Results) -> Table:
    factors, rows = results.design.step_factors, []
    for claim in (*_problem_one(), *_choice_of_p(), *_duels()):
        suite = SUITE_OF[claim.figure]
        try:
            found = {step: claim.measure(results, factors[step]) for step in claim.steps}
        except MissingRunsError:
            found, verdict = {}, "not run"
        else:
            verdict = "holds" if found[claim.steps[0]][1] else "differs"
            if any(cell.suite == suite and cell not in results.records for cell in results.planned):
                verdict += " (suite incomplete)"
        measured = [found[step][0] if step in found else "" for step in (0, 1)]
        rows.append([claim.figure, claim.statement, claim.paper, *measured, claim.rule, verdict])
    ours = [f"ours, {step_name(factor)}" for factor in factors]
    return Table(["figure", "claim", "paper", *ours, "rule", "verdict"], rows)


def _problem_one() -> Iterator[Claim]:
    rule = "same as K1 (iv) gives"
    yield Claim(2, "q for the larger step", "q > 10", rule, partial(m.least_q, paper=10, above=True), (0,))
    yield Claim(
        3, "q for the smaller step", "q < 10/11", rule, partial(m.least_q, paper=10 / 11, above=False), (1,)
    )
    yield Claim(1, "NAG's iterations in the plane", "2", "equal", partial(m.nag_iterations, paper=2), (0,))
    yield Claim(1, "TRIGA nears x*, NAG does not", "yes", "every p ends 10 times nearer", m.selects, (0,))
    arrival = partial(m.first_to_arrive, paper=(1.95, 1.99))
    yield Claim(1, "p that nears x* fastest", "1.95, 1.99", "first to stay within 1%", arrival, (0,))
    yield Claim(2, "gap and gradient improve with p", "yes", "for all neighbouring p", m.improves_with_p)
    for subject, keys, up_to in (
        ("gap and gradient", ("gap", "gradient_norm"), 2.0),
        ("distance to x*, p ≤ 1.5", ("distance",), 1.5),
        ("velocity", ("velocity",), 2.0),
    ):
        yield Claim(2, f"similar {subject}", "yes", _SIMILAR, partial(m.similar, keys=keys, up_to=up_to))
    yield Claim(2, "NADTR is nearer x* at the best p", "yes", "over the last fifth", m.nadtr_is_closer)
    for key in ("distance", "velocity"):
        oscillation = partial(m.nadtr_oscillates, key=key)
        yield Claim(2, f"NADTR's {key} oscillates more", "yes", "more rises over all p", oscillation)


def _choice_of_p() -> Iterator[Claim]:
    for figure, algo in enumerate(ALGOS, 4):
        name, share = algo.upper(), partial(m.solved_share, algo=algo)
        best = partial(m.best_p, algo=algo, paper=1.95)
        yield Claim(figure, f"{name}'s best p", "1.95", "fewest iterations most often", best)
        yield Claim(
            figure, f"{name}'s ρ for p ≥ 1.5", "> 0.9", "for some p", partial(share, large_p=True, paper=0.9)
        )
        yield Claim(
            figure, f"{name}'s ρ for p < 1.5", "≤ 0.1", "for all p", partial(share, large_p=False, paper=0.1)
        )
        larger = partial(m.larger_step, suite="matrices", algo=algo)
        yield Claim(
            figure, f"{name} gains from the larger step", "yes", "more wins than losses", larger, (0,)
        )


def _duels() -> Iterator[Claim]:
    for figure in (6, 7, 8):
        suite = SUITE_OF[figure]
        if figure == 7:
            larger = partial(m.larger_step, suite=suite, algo="triga", equal=True)
            yield Claim(figure, "the larger step is as good", "yes", "no more losses than wins", larger, (0,))
        if figure == 8:
            yield Claim(
                figure, "TRIGA solves every problem", "12 of 12", "all", partial(m.solves_all, suite=suite)
            )
        for index, (metric, cost) in enumerate(COSTS.items()):
            yield from _duel(figure, suite, metric, cost, index)


def _duel(figure: int, suite: str, metric: str, cost: str, index: int) -> Iterator[Claim]:
    lead, wins = (partial(measure, suite=suite, metric=metric) for measure in (m.lead, m.wins))
    yield Claim(figure, f"{cost}: TRIGA's curve is on top", "yes", "never below", partial(lead, paper=None))
    if figure == 7:
        count = _WINS_OF_40[index]
        yield Claim(figure, f"{cost}: TRIGA wins", f"{count} of 40", _SHARE, partial(wins, paper=count / 40))
    else:
        yield Claim(figure, f"{cost}: TRIGA wins", "all", "all", partial(wins, paper=1.0, exactly=True))
        share = 0.9 if figure == 6 else 1.0
        for algo in ("TRIGA", "NADTR"):
            t = _REACH[figure, algo][index]
            reach = partial(m.reach, suite=suite, metric=metric, algo=algo, share=share, paper=t)
            yield Claim(figure, f"{cost}: t at which {algo} has {share:.0%}", f"{t:.2f}", _T, reach)
    low, high = _LEAD[figure][index]
    ends = partial(lead, paper=(low, high))
    yield Claim(figure, f"{cost}: TRIGA's lead in ρ", f"{low:.0%} to {high:.0%}", f"both ends {_SHARE}", ends)
