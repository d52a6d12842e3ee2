"""The methods that `compare` knows, each run on the same model from the same seed."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from palmformula._support.checks import make_generator
from palmformula._support.limits import MAX_RESAMPLES
from palmformula._support.parallel import start_workers
from palmformula.baselines.classical import f_test_pvalue
from palmformula.baselines.cyclic import FEWEST_SHIFTS, run_cpt
from palmformula.baselines.permuted_residuals import run_freedman_lane
from palmformula.baselines.residual import USUAL_CYCLE_LENGTH, choose_shifts, run_rpt
from palmformula.baselines.sample import Sample
from palmformula.design import Design
from palmformula.fitting import read_response, run_plan
from palmformula.options import FitOptions, Seed
from palmformula.planning import Plan, Problem
from palmformula.results.wording import powerless_message
from palmformula.workflows.peers import cpt_pvalue, pregs_pvalue, resperm_pvalue


@dataclass(frozen=True, eq=False)
class Contest:
    """A model that can be tested, the options, and the random state that each method starts in."""

    sample: Sample
    options: FitOptions
    start: np.random.Generator

    @classmethod
    def of(cls, design: Design, rng: Seed, **settings: Any) -> "Contest":
        generator = make_generator(rng)
        start = copy.deepcopy(generator)
        options = FitOptions(rng=generator, **settings)
        with start_workers(1, progress=False):
            responses = read_response(Problem.of(design, options))
        values = np.asarray(design.response)[:, None]
        return cls(Sample(design, values, responses, is_batch=False), options, start)

    def generator(self) -> np.random.Generator:
        return copy.deepcopy(self.start)

    @property
    def r_seed(self) -> int:
        return self.options.keys.test % 2**31

    @property
    def shortest_cycle(self) -> int:
        """The fewest statistics among which the first rank has a p-value of at most `alpha`."""
        return math.ceil(min(1 / self.options.alpha, MAX_RESAMPLES))

    def note_floor(self, n_permutations: int) -> str:
        floor = 1 / (n_permutations + 1)
        if floor <= self.options.alpha:
            return ""
        return (
            f"No effect, however large, could reach alpha = {self.options.alpha:g}: with "
            f"{n_permutations:,} permutation(s) the p-value is at least {floor:.3g}."
        )


class Outcome(NamedTuple):
    pvalue: float = math.nan
    pvalue_guaranteed: float = math.nan
    note: str = ""


class Method(NamedTuple):
    """`run(contest, in_r)` raises a `PalmError` where the method does not apply."""

    run: Callable[[Contest, bool], Outcome]
    guarantee: str
    peer: str = ""


def _palmrt(selection: str, contest: Contest, in_r: bool) -> Outcome:
    options = replace(contest.options, selection=selection, rng=contest.generator())
    if in_r:
        pvalue = pregs_pvalue(contest.sample, options.n_resamples, contest.r_seed)
        return Outcome(pvalue, min(1.0, 2 * pvalue), contest.note_floor(options.n_resamples))
    with start_workers(options.n_jobs, options.progress) as workers:
        problem = Problem.of(contest.sample.design, options)
        plan = Plan.of(problem, workers)
        result = run_plan(problem, plan, contest.sample.responses, workers)
    note = powerless_message(problem, plan, result.diagnostics.min_pvalue)
    return Outcome(result.pvalue, result.pvalue_guaranteed, note)


def _cpt(contest: Contest, in_r: bool) -> Outcome:
    n_shifts = max(contest.shortest_cycle - 1, FEWEST_SHIFTS)
    if in_r:
        pvalue = cpt_pvalue(contest.sample, n_shifts, contest.r_seed)
    else:
        pvalue = float(run_cpt(contest.sample, n_shifts, rng=contest.generator()).pvalue)
    return Outcome(pvalue, pvalue)


def _rpt(contest: Contest, in_r: bool) -> Outcome:
    nobs = contest.sample.design.nobs
    n_shifts = choose_shifts(nobs, max(contest.shortest_cycle, USUAL_CYCLE_LENGTH))
    if in_r:
        pvalue = resperm_pvalue(contest.sample, n_shifts, contest.r_seed)
    else:
        ordering = contest.generator().permutation(nobs)
        pvalue = float(run_rpt(contest.sample, n_shifts, ordering).pvalue)
    return Outcome(pvalue, pvalue, contest.note_floor(n_shifts))


def _freedman_lane(contest: Contest, _in_r: bool) -> Outcome:
    result = run_freedman_lane(contest.sample, contest.options)
    return Outcome(float(result.pvalue), note=contest.note_floor(result.n_resamples))


def _f_test(contest: Contest, _in_r: bool) -> Outcome:
    return Outcome(f_test_pvalue(contest.sample))


METHODS = {
    "palmrt_auto": Method(partial(_palmrt, "auto"), "size < 2 alpha"),
    "palmrt_greedy": Method(partial(_palmrt, "greedy"), "size < 2 alpha"),
    "palmrt_plain": Method(partial(_palmrt, "none"), "size < 2 alpha", "PREGS"),
    "cpt": Method(_cpt, "size <= alpha", "CPT"),
    "rpt": Method(_rpt, "size <= alpha", "ResPerm"),
    "freedman_lane": Method(_freedman_lane, "large samples only"),
    "f_test": Method(_f_test, "normal errors only"),
}
