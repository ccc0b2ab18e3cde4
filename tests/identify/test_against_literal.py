import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ltlab import Samples, identify, literal, synthetic
from ltlab._identify import search

pytestmark = pytest.mark.filterwarnings("ignore::ltlab.LtlabWarning")


@st.composite
def problems(draw):
    n, m, size = draw(st.integers(1, 3)), draw(st.integers(0, 2)), draw(st.integers(7, 16))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    kind = draw(st.sampled_from(["exact", "noisy", "integers", "tenths"]))
    if kind == "integers":  # many ties and zeros
        x, x_next, u = (rng.integers(0, 5, (size, width)) for width in (n, n, m))
        noise_bound = draw(st.sampled_from([0, 0.25, 0.5]))
    else:
        s = draw(st.sampled_from([0.5, 1, 5]))
        samples = synthetic.paper_experiment(
            size,
            n,
            m,
            noise_bound=0.05 * (kind == "noisy"),
            alpha=rng.uniform(0.1, 0.95),
            s=s,
            rng=rng,
        ).samples
        x, x_next, u = (
            a.round(1 if kind == "tenths" else 20) for a in (samples.x, samples.x_next, samples.u)
        )
        noise_bound = draw(st.sampled_from([0, 0.05]))
    rows = rng.integers(0, size, size + 3) if draw(st.booleans()) else np.arange(size)
    assume(x_next[rows].max() > 0)
    options = {
        "noise_bound": noise_bound,
        "self_loops": rng.random(n) < draw(st.sampled_from([0, 0.5])),
        "mask": rng.random((n, n + m)) < draw(st.sampled_from([1, 0.7])),
        "alpha_max": draw(st.sampled_from([1, 0.6] + [None] * bool(x_next.min() > 0))),
    }
    return Samples(x[rows], x_next[rows], u[rows]), options


@settings(max_examples=400)
@given(problems())
def test_the_fast_search_finds_the_literal_minimum(problem):
    samples, options = problem
    fast, slow = identify(samples, **options), literal.identify(samples, **options)
    assert fast.objective == pytest.approx(slow.objective, rel=1e-7, abs=1e-8)
    per_entry = 3 if options["noise_bound"] else 2
    assert len(fast.breakpoints) <= per_entry * samples.x.size + 1
    distance = np.abs(fast.breakpoints[:, None] - np.r_[0, slow.breakpoints])
    assert distance.min(axis=1).max() < 1e-7
    assert np.minimum(distance.min(axis=0), np.r_[0, slow.breakpoints]).max() < 1e-7


@settings(max_examples=100)
@given(problems())
def test_the_profile_is_the_dense_j_on_pieces_and_on_ties(problem):
    samples, options = problem
    result = identify(samples, **options)
    dense = literal.Problem(samples, options["noise_bound"], options["self_loops"], options["mask"])
    alphas = np.array([0.83, 0, 0.25, 0.5, 1 / 3, 0.137, 1, 0.5])
    assert_allclose(result.objective_at(alphas), [dense.J(a) for a in alphas], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_same_network_under_dales_law(seed):
    _, samples, signs = synthetic.paper_experiment(30, 4, 2, noise_bound=0.05, rng=seed)
    fast, slow = (method(samples, 0.05, signs).network for method in (identify, literal.identify))
    assert_allclose([fast.alpha, fast.s], [slow.alpha, slow.s], atol=1e-9)
    assert_allclose(fast.H, slow.H, atol=1e-8)


def test_no_alpha_beats_the_minimum_at_the_papers_size(monkeypatch):
    samples = synthetic.paper_experiment(noise_bound=0.1, s=1.2, rng=3).samples
    result = identify(samples, 0.1)
    alphas = np.r_[result.breakpoints, np.linspace(0, result.alpha_max, 500)]
    assert result.objective_at(alphas).min() > result.objective - 1e-8
    assert result.objective_at(result.network.alpha) == pytest.approx(result.objective)
    for spans in (0, 2, 5):
        monkeypatch.setattr(search, "CACHED_FLOATS", spans * 10 * 22**2)
        assert identify(samples, 0.1).objective == pytest.approx(result.objective)
