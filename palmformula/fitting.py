"""One test of one response: plan, compare, report."""

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers, start_workers
from palmformula.design import Design
from palmformula.errors import warn
from palmformula.options import FitOptions
from palmformula.planning import Plan, Problem
from palmformula.results.assembly import assemble
from palmformula.results.result import PALMResults
from palmformula.results.wording import powerless_message
from palmformula.statistics.base import PairedStatistic
from palmformula.statistics.builtin import BUILT_IN
from palmformula.statistics.custom import CustomLoss
from palmformula.statistics.huber_kernel import SCALE_FLOOR
from palmformula.statistics.responses import Responses


def fit_design(design: Design, options: FitOptions) -> PALMResults:
    with start_workers(options.n_jobs, options.progress) as workers:
        problem = Problem.of(design, options)
        return fit_problem(problem, read_response(problem), workers)


def read_response(problem: Problem) -> Responses:
    design = problem.design
    assert design.response is not None
    responses = Responses.of(problem.spans, design.response[:, None])
    responses.refuse_faults(lambda _: design.response_name)
    return responses


def fit_problem(problem: Problem, responses: Responses, workers: Workers) -> PALMResults:
    plan = Plan.of(problem, workers)
    result = run_plan(problem, plan, responses, workers)
    if powerless := powerless_message(problem, plan, result.diagnostics.min_pvalue):
        warn(powerless)
    design = problem.design
    assert design.response is not None
    if outlier := outlier_message(problem, design.response, design.response_name):
        warn(outlier)
    return result


def run_plan(problem: Problem, plan: Plan, responses: Responses, workers: Workers) -> PALMResults:
    statistic = make_statistic(problem, plan, responses)
    return assemble(problem, plan, statistic, statistic.compare(problem.null_value, workers))


def outlier_message(problem: Problem, response: Floats, name: str) -> str:
    """Return the warning for an outlier that is too large even for Huber's fit, or nothing."""
    if problem.options.statistic != "huber":
        return ""
    distances = np.abs(response - np.median(response))
    if not SCALE_FLOOR * distances.mean() > np.median(distances) > 0:
        return ""
    return (
        f"{name} has the value {response[distances.argmax()]:g}, too far from the rest for "
        "Huber's fit to discount fully. The test is valid, but it loses power and the estimate "
        "is pulled. Check for a code that stands for missing."
    )


def make_statistic(problem: Problem, plan: Plan, responses: Responses) -> PairedStatistic:
    choice, design = problem.options.statistic, problem.design
    shared = plan.view, plan.permutations, responses, problem.options.alternative
    if isinstance(choice, str):
        return BUILT_IN[choice](*shared)
    return CustomLoss(*shared, choice, design.tested, design.controls)
