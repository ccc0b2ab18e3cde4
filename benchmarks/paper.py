"""The paper's numbers, and how sharp its guarantees are."""

from functools import partial

import numpy as np
import pandas as pd
from common import seconds, show

import ltlab
from ltlab import experiments, synthetic, theory

COLUMNS = ["alpha_error", "weight_rmse", "objective", "breakpoints", "seconds"]


def rho():
    small = ltlab.Network(0.5, [[0, 0.2], [-0.3, 0]], [0.5, 0.6], 2.4)
    for name, network, sizes in [
        ("2 nodes", small, (20, 150)),
        ("the paper's", synthetic.random_network(rng=0), (40, 250)),
    ]:
        odds = theory.excitation(network, n_draws=200_000, confidence=0.95)
        for size in sizes:
            bounds = {
                "paper": float(odds.rho(size, "paper")),
                "node by node": float(odds.rho(size)),
            }
            yield {
                "network": name,
                "T": size,
                **bounds,
                "Monte Carlo": theory.simulate_rho(network, size, 500, progress=False),
            }


def guarantees(eps, seed):
    truth, samples, signs = synthetic.paper_experiment(noise_bound=eps, rng=seed)
    result = ltlab.identify(samples, eps, signs)
    error = np.hypot(result.network.alpha - truth.alpha, np.linalg.norm(result.network.H - truth.H))
    free, assumed = (theory.error_bound(result, limit) for limit in (None, 1.3))
    checks = (
        partial(theory.check_rank, samples, alpha, eps) for alpha in (result.network.alpha, None)
    )
    given, pairs = (seconds(check, 1) for check in checks)
    return {
        "eps": eps,
        "zeta": free.zeta,
        "bound / error": free.bound / error,
        "with weight_bound": assumed.bound / error,
        "rank (s)": given,
        "all pairs (s)": pairs,
    }


if __name__ == "__main__":
    runs = experiments.example_runs(progress=False)
    show("eps = 0.1, medians of 30 seeds", [runs[["s", *COLUMNS]].median()])
    draws = experiments.compare_algorithms(progress=False)
    for column in COLUMNS[:2]:
        show(
            f"Median {column}, 70 draws",
            draws.pivot_table(column, "noise_bound", "method", aggfunc="median"),
        )
    print(f"\nAll draws took {draws['seconds'].sum():.1f} s")
    table = experiments.compare_solvers(n_draws=10, progress=False).groupby(
        ["noise_bound", "method"], sort=False
    )
    show("Medians of 10 draws", table[COLUMNS].median().assign(converged=table["converged"].sum()))
    show("rho", list(rho()))
    table = pd.DataFrame(
        [guarantees(eps, seed) for eps in (0.001, 0.01, 0.1) for seed in range(100)]
    ).groupby("eps")
    show("Medians of 100 seeds", table.median())
    show(
        "The least bound / error, and the slowest checks",
        table.agg({"with weight_bound": "min", "rank (s)": "max", "all pairs (s)": "max"}),
    )
