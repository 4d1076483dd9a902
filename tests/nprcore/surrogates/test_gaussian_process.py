import pickle

import numpy as np
import pytest

from nprcore.surrogates.gaussian_process import TRENDS, GaussianProcess
from nprcore.surrogates.kernels import KERNELS
from nprcore.surrogates.restricted_likelihood import RestrictedLikelihood


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_is_that_of_the_objective(kernel, rng):
    x = rng.normal(size=(25, 3))
    likelihood = RestrictedLikelihood(x, smooth(x), np.column_stack([np.ones(25), x]))
    at = np.array([0.1, 0.5, 1.0, -6.0])
    slopes = [
        (likelihood.objective(at + h, kernel)[0] - likelihood.objective(at - h, kernel)[0]) / 2e-5
        for h in 1e-5 * np.eye(4)
    ]
    assert likelihood.objective(at, kernel)[1] == pytest.approx(slopes, rel=1e-5)


@pytest.mark.parametrize("trend", TRENDS)
def test_it_interpolates_and_its_error_bars_hold(trend, rng):
    x, fresh = rng.random((40, 3)), rng.random((3000, 3))
    kriging = GaussianProcess.fit(x, smooth(x), rng=rng, trend=trend)
    mean, std = kriging.predict(fresh)
    assert kriging.mean(x) == pytest.approx(smooth(x), abs=1e-3)
    assert np.std(mean - smooth(fresh)) < 2e-3
    assert np.mean(np.abs(mean - smooth(fresh)) < 3 * std) > 0.9
    assert np.array_equal(pickle.loads(pickle.dumps(kriging)).mean(fresh), mean)


def test_a_kink_gets_the_rougher_kernel(rng):
    x = rng.uniform(-1, 1, (60, 2))
    assert GaussianProcess.fit(x, smooth(x), rng=rng).kernel == "gaussian"
    assert GaussianProcess.fit(x, np.abs(x[:, 0]) ** 1.5 + x[:, 1], rng=rng).kernel == "matern"


def test_units_do_not_matter(rng):
    x, fresh, units = rng.random((20, 2)), rng.random((100, 2)), np.array([1e9, 1e-9])
    plain = GaussianProcess.fit(x, smooth(x), rng=rng, restarts=0)
    scaled = GaussianProcess.fit((x + 5) * units, 1e-12 * smooth(x), rng=rng, restarts=0)
    assert 1e12 * scaled.mean((fresh + 5) * units) == pytest.approx(plain.mean(fresh), abs=1e-3)


@pytest.mark.parametrize("trend", TRENDS)
def test_close_points_and_constant_columns_do_no_harm(trend, rng):
    x = rng.random((30, 2))
    x = np.column_stack([np.vstack([x, x[:10], x[:10] + 1e-12]), np.full(50, 0.1)])
    fresh = np.column_stack([rng.random((200, 2)), np.full(200, 0.1)])
    assert np.std(GaussianProcess.fit(x, smooth(x), rng=rng, trend=trend).mean(fresh) - smooth(fresh)) < 5e-3


@pytest.mark.parametrize("n", [1, 2, 10])
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_constant_is_not_taken_for_certain(n, value, rng):
    mean, std = GaussianProcess.fit(rng.random((n, 2)), np.full(n, value), rng=rng, trend="quadratic").predict(
        np.ones((1, 2))
    )
    assert mean == pytest.approx(value)
    assert 0 < std[0] < np.inf


def test_a_function_that_is_its_trend_is_exact(rng):
    x, fresh = rng.random((12, 2)), 10 * rng.random((50, 2))
    assert GaussianProcess.fit(x, x @ [2, -1], rng=rng, trend="linear").mean(fresh) == pytest.approx(fresh @ [2, -1])


def test_noise_is_smoothed(rng):
    x, fresh = rng.random((100, 2)), rng.random((500, 2))
    kriging = GaussianProcess.fit(x, smooth(x) + 0.01 * rng.normal(size=100), rng=rng)
    assert np.std(kriging.mean(fresh) - smooth(fresh)) < 0.01
    errors, expected = kriging.leave_one_out()
    assert np.std(errors / expected) == pytest.approx(1, abs=0.25)


def test_leave_one_out_equals_leaving_one_out(rng):
    x = rng.random((15, 2))
    kriging = GaussianProcess.fit(x, np.abs(x - 0.5).sum(axis=1), rng=rng)
    points = kriging.transform.standardise(x) / np.exp(kriging.parameters[kriging.kernel][:-1])
    matrix = KERNELS[kriging.kernel](np.sum((points[:, None] - points) ** 2, axis=2), False)
    matrix += np.exp(kriging.parameters[kriging.kernel][-1]) * np.eye(15)
    system = np.block([[matrix[1:, 1:], np.ones((14, 1))], [np.ones(14), 0]])
    predicted = np.linalg.solve(system, np.append(matrix[0, 1:], 1))[:-1] @ kriging.y[1:]
    assert kriging.leave_one_out()[0][0] == pytest.approx(kriging.y[0] - predicted, abs=1e-6)


def test_a_warm_start_and_the_order_of_finishing_change_nothing_much(rng):
    class Backwards:
        workers = 2

        def run(self, function, items, *, seconds, cores=1):
            return reversed([(k, pickle.loads(pickle.dumps(function))(item)) for k, item in enumerate(items)])

    x = rng.random((30, 2))
    serial = GaussianProcess.fit(x, smooth(x), rng=np.random.default_rng(1))
    spread = GaussianProcess.fit(x, smooth(x), rng=np.random.default_rng(1), executor=Backwards())
    assert np.array_equal(serial.mean(x / 2), spread.mean(x / 2))
    assert GaussianProcess.fit(x, smooth(x), rng=rng, start=serial).system.objective <= serial.system.objective + 1e-3


def test_a_failed_run_is_refused(rng):
    with pytest.raises(ValueError, match="finite"):
        GaussianProcess.fit(rng.random((3, 1)), np.array([1, np.nan, 2]), rng=rng)
