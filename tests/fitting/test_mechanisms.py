"""Each mechanism of the default fit, on a target that needs it."""

import numpy as np
import pytest

import crossfill as cf

pytestmark = pytest.mark.filterwarnings("ignore:.*does not help")
SHAPE = 160, 120


def low_rank(rng, rank=3):
    u, v = (rng.standard_normal((n, rank)) for n in SHAPE)
    return u, v, u @ v.T + 0.5 * rng.standard_normal(SHAPE)


def saturating(rng):
    source = low_rank(rng)[2]
    return source, np.clip(source, -1.8, 1.8)


def without_the_sources_noise(rng):
    u, v, source = low_rank(rng, 12)
    return source, u @ v.T + 0.2 * (source - u @ v.T)


def curved_in_the_features(rng):
    u, v, source = low_rank(rng, 2)
    return source, np.outer(np.abs(u[:, 0]), np.abs(v[:, 1]))


def a_slope_for_each_column(rng):
    source = rng.standard_normal(SHAPE)
    return source, source * rng.standard_normal(SHAPE[1])


def rotated(rng):
    u, v, _ = low_rank(rng)
    return u @ v.T, u @ rng.standard_normal((3, 3)) @ v.T


def rotated_with_an_offset(rng):
    source, truth = rotated(rng)
    return source, truth + 4


def a_network(rng):
    source, change = (x + x.T for x in rng.standard_normal((2, 120, 120)))
    return source, source + change


# The target, what is switched off, and the least factor by which that must raise the error.
NEEDS = {
    "trend": (saturating, {"trend_penalties": ()}, 1.3),
    "bands": (without_the_sources_noise, {"bands": ()}, 1.3),
    "curves": (curved_in_the_features, {"landmarks": 0}, 1.3),
    "pooling": (curved_in_the_features, {"pooling": False}, 1.3),
    "own slopes": (a_slope_for_each_column, {"own_slopes": False}, 1.3),
    "the paper's core": (rotated, {"paper": False}, 5),
    "its offset": (rotated_with_an_offset, {"paper_offset": False}, 5),
    "symmetry": (a_network, {"mirror": False}, 1.1),
}


def error(source, truth, rows, cols, **options):
    block = cf.simulate.measure(truth, rows, cols, noise=options.pop("noise", 0))
    return np.mean((cf.complete(source, block, **options) - truth) ** 2)


@pytest.mark.parametrize("name", NEEDS)
def test_the_error_rises_without(name, rng, settings):
    make, switch, factor = NEEDS[name]
    case = *make(rng), range(70), range(40, 100)
    with_it = error(*case)
    settings(**switch)
    assert error(*case) > factor * with_it


@pytest.mark.filterwarnings("ignore:.*raw counts")
def test_heavy_tails_need_weights(settings):
    rng = np.random.default_rng(1)
    cases = []
    for _ in range(12):
        u, v = (rng.lognormal(0, 1, (n, 4)) for n in SHAPE)
        source, truth = (u * rng.lognormal(0, 0.4, u.shape) @ v.T for _ in range(2))
        cases.append((rng.poisson(source), rng.poisson(truth), range(40), range(40)))
    with_it = np.array([error(*case) for case in cases])
    settings(weight_power=0)
    assert np.mean(np.log([error(*case) for case in cases] / with_it)) > 0.01


def test_tuning_on_some_lines_costs_little(settings):
    case = *(x.to_numpy() for x in cf.datasets.cptac()), range(900), range(60)
    settings(tuning_observations=10**9)
    on_all = error(*case)
    settings(tuning_observations=9000)
    assert on_all != error(*case) < 1.02 * on_all


@pytest.mark.parametrize("noise", [0.02, 0.17, 0.23, 0.5, 1, 2])
def test_a_minimal_plan_stays_near_least_squares_at_any_noise(noise, rng):
    for _ in range(6):
        u, v, _ = low_rank(rng, 4)
        source = u @ v.T + noise * rng.standard_normal(SHAPE)
        plan = cf.plan(source, 4, 4, method="worst_case", rank=4)
        case = source, u @ rng.standard_normal((4, 4)) @ v.T, plan.rows, plan.cols
        assert error(*case, rank=4) < 2 * error(*case, rank=4, method="least_squares")


def test_levels_past_the_held_out_errors_follow_a_heavy_tail(rng):
    """With 64 measurements, the largest error seen is about the 98.5% point."""
    covered = []
    for _ in range(12):
        source = low_rank(rng)[2]
        truth = source + rng.standard_t(3, SHAPE)
        model = cf.fit(source, cf.simulate.measure(truth, range(8), range(8)))
        low, high = model.predict_interval(level=0.999)
        covered.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(covered) > 0.995


def test_tuning_keeps_the_few_lines_that_carry_the_error(rng, settings):
    settings(tuning_observations=2000)
    for _ in range(3):
        sizes = np.ones((3000, 1))
        sizes[rng.choice(3000, 12, replace=False)] = 20
        source = sizes * rng.standard_normal((3000, 40))
        truth = source + np.where(sizes > 1, 8, 0.1) * rng.standard_normal(source.shape)
        model = cf.fit(source, cf.simulate.measure(truth, range(3000), range(20)))
        real = np.sqrt(np.mean((model.predict() - truth)[:, 20:] ** 2))
        assert model.summary().expected_error["model"] == pytest.approx(real, rel=0.15)


def test_replicates_do_not_outweigh_what_the_model_misses(rng):
    """Each entry has a part of its own that no replicate averages away."""
    u, v, source = low_rank(rng)
    truth = np.abs(u) @ v.T + rng.standard_normal(SHAPE)
    rows, cols = (x.ravel() for x in np.mgrid[:160, :30])
    weights = np.where(rng.random(len(rows)) < 0.05, 20.0, 1)
    models = (cf.fit(source, cf.Entries(rows, cols, truth[rows, cols], w)) for w in (weights, None))
    weighted, even = (np.mean((x.predict() - truth)[:, 30:] ** 2) for x in models)
    assert weighted < 1.03 * even


def slope_follows_the_mean(rng, shape):
    means, noise = rng.uniform(-3, 3, (shape[0], 1)), rng.standard_normal(shape)
    return means + noise, means * np.clip(noise, -1, 1)


def slope_follows_the_spread(rng, shape):
    log_sizes = rng.uniform(-1, 1, (shape[0], 1))
    source = np.exp(log_sizes) * rng.standard_normal(shape)
    return source, log_sizes * np.clip(source / source.std(), -1, 1)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("make", [slope_follows_the_mean, slope_follows_the_spread])
def test_a_new_line_gets_the_slope_that_its_source_implies(make, axis, rng, settings):
    """Nothing was measured on these lines, so only the trend's products can give their slopes."""
    source, truth = make(rng, SHAPE)
    target = np.full(SHAPE, np.nan)
    target[:70, :60] = truth[:70, :60]

    def unexplained():
        found = cf.complete(*(np.swapaxes(x, 0, axis) for x in (source, target)))
        return np.mean((np.swapaxes(found, 0, axis) - truth)[70:] ** 2) / truth.var()

    assert unexplained() < 0.1
    settings(products=False)
    assert unexplained() > 0.4


def coverage(model, truth, level):
    low, high = model.predict_interval(level=level)
    return (low <= truth) & (truth <= high)


def test_a_measured_line_gets_intervals_of_its_own_width(rng):
    source, sizes = rng.standard_normal(SHAPE), np.tile([[1], [5]], (80, 1))
    truth = source + sizes * rng.standard_normal(SHAPE)
    model = cf.fit(source, cf.simulate.measure(truth, range(160), range(60)))
    assert coverage(model, truth, 0.9)[1::2, 60:].mean() > 0.845


def test_intervals_from_five_lines_allow_for_harder_ones(rng):
    covered = []
    for _ in range(30):
        source = rng.standard_normal((60, 60))
        truth = source + rng.lognormal(0, 1, (60, 1)) * rng.standard_normal(source.shape)
        model = cf.fit(source, cf.simulate.measure(truth, range(5), range(60)))
        covered.append(coverage(model, truth, 0.95)[5:].mean())
    assert np.mean(covered) > 0.915


@pytest.mark.filterwarnings("ignore:.*no data")
def test_intervals_cover_a_line_that_neither_matrix_has(rng):
    source = rng.standard_normal(SHAPE)
    truth = source + 0.1 * rng.standard_normal(SHAPE)
    source[-10:] = np.nan
    model = cf.fit(source, cf.simulate.measure(truth, range(70), range(120)))
    assert coverage(model, truth, 0.9)[-10:].mean() == pytest.approx(0.9, abs=0.07)


def test_a_large_measurement_that_the_source_foretells_is_fitted(rng):
    """A network's hub is like this. It fixes the slope far better than the other entries do."""
    source = rng.uniform(-1, 1, SHAPE)
    source[5, 5] = source[100, 100] = 18
    truth = 0.3 * source + 0.05 * rng.standard_normal(SHAPE)
    # A fit that left the measurement out would warn, and warnings fail these tests.
    found = cf.complete(source, cf.simulate.measure(truth, range(8), range(8)))
    assert found[100, 100] == pytest.approx(0.3 * 18, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*code for a gap, read the file")
def test_a_large_value_in_most_lines_is_data(rng):
    source = rng.uniform(-1, 1, (120, 120))
    np.fill_diagonal(source[:110], 1e6)
    found = cf.complete(source, cf.simulate.measure(2 * source, range(40), range(40)))
    assert found[100, 100] == pytest.approx(2e6)


def test_constant_lines_of_an_exact_source_are_one_more_component(rng):
    u, v, _ = low_rank(rng)
    u[:20], v[:, 0] = (3, 0, 0), 1
    truth = u @ rng.standard_normal((3, 3)) @ v.T
    assert error(u @ v.T, truth, range(20, 60), range(40)) < 1e-6 * truth.var()
