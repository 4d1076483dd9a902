"""The published problems in OpenTURNS, with symbolic functions, which its manual advises for speed."""

import re

import openturns as ot

from testbed.problems import PUBLISHED


def _marginal(kind, parameters):
    if kind == "uniform":
        return ot.Uniform(parameters["lower"], parameters["upper"])
    if kind == "normal":
        return ot.Normal(parameters["mean"], parameters["std"])
    family = {"gumbel": ot.GumbelMuSigma, "lognormal": ot.LogNormalMuSigma}[kind]
    return family(parameters["mean"], parameters["std"]).getDistribution()


def distribution_and_margin(name):
    problem = PUBLISHED[name]
    marginals = [_marginal(*next(iter(variable.items()))) for variable in problem["variables"].values()]
    formula = re.sub(r"\bpi\b", "pi_", problem["requirement"].removesuffix(">= 0").replace("**", "^"))
    return ot.JointDistribution(marginals), ot.SymbolicFunction(list(problem["variables"]), [formula])


def failure_event(name):
    distribution, margin = distribution_and_margin(name)
    return ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(distribution)), ot.Less(), 0.0), margin
