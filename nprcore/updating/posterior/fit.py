"""Which test of the updated model's fit suits a set of observations."""

import numpy as np

from nprcore.features.dataset import Dataset
from nprcore.updating.likelihood.base import structure_keys
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.posterior.prediction import Prediction
from nprcore.updating.posterior.predictive_check import PredictiveCheck, check_prediction
from nprcore.updating.posterior.score_check import check_scores, impossible
from nprcore.updating.steps import StepResult


def check_fit(
    experiment: Experiment, last: StepResult, data: Dataset, prediction: Prediction, rng: np.random.Generator
) -> PredictiveCheck:
    (term,) = (term for term in last.terms if term.data == data.name)
    if term.is_exact:
        likelihood, best = experiment.exact_term(term), last.posterior.values[last.posterior.log_likelihood.argmax()]
        if beyond := impossible(likelihood, experiment.rig, best):
            return PredictiveCheck(0.0, tuple(beyond))
        # Scores do not show how separate factors go together. Where they are variables, `correlations` looks at that.
        if structure_keys(data) or len(likelihood.factors) == 1 or not likelihood.runs_model(experiment.problem):
            return check_scores(likelihood, experiment.rig, best, rng)
    return check_prediction(data, prediction, rng)
