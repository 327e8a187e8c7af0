"""A synthetic history of spreads, and a plain NumPy Kalman filter to compare with."""

import numpy as np

import lijax as lj

STRIKES = np.array([0.0, 0.03, 0.06, 0.09, 0.12, 0.22, 1.0])
MATURITIES = np.array([3.0, 5.0, 7.0, 10.0])
NOISE = 1e-4 * np.array([8.0, 4.0, 3.0, 2.0, 1.5, 0.5])


def true_model() -> lj.TwoFactorMarketModel:
    jumps = lj.BetaJump(0.02, 0.7, 6.0), lj.BetaJump(0.2, 0.5, 20.0)
    return lj.TwoFactorMarketModel([1.5, 0.6], 1.0, [0.7, 0.5], [-0.6, -0.3], -0.3, *jumps)


def synthetic(
    days: int, seed: int = 0, model: lj.TwoFactorMarketModel | None = None
) -> tuple[lj.Panel, np.ndarray]:
    """Business days of noisy spreads from `model` or `true_model`, and the factors behind them."""
    model, random = true_model() if model is None else model, np.random.default_rng(seed)
    dates = np.busday_offset("2020-01-06", np.arange(days))
    kappa, sigma, factors = np.asarray(model.kappa), np.asarray(model.sigma), [np.ones(2)]
    for gap in np.diff(dates).astype(float) / 365:
        z, step = factors[-1], gap / 4
        for shock in random.standard_normal((4, 2)):
            drift = kappa * (np.array([z[1], 1.0]) - z)
            z = np.abs(z + step * drift + sigma * np.sqrt(step * z) * shock)
        factors.append(z)
    corners = ([0.0, 0.0], [1.0, 0.0], [0.0, 1.0])
    base, *ends = (np.asarray(model.zero_spreads(z, MATURITIES, STRIKES[1:])) for z in corners)
    spreads = base + np.tensordot(factors, np.array(ends) - base, 1)
    spreads += NOISE * random.standard_normal(spreads.shape)
    return lj.Panel(dates.tolist(), MATURITIES, STRIKES, spreads), np.array(factors)


def numpy_filter(
    loadings: np.ndarray, steps: np.ndarray, noise: np.ndarray, spreads: np.ndarray
) -> float:
    """The log-likelihood by the paper's equations, for dates with no missing quote."""
    constant, slopes = loadings[..., 0].ravel(), loadings[..., 1:].reshape(-1, 2)
    variances = np.diag(np.tile(noise**2, len(loadings)))
    mean, covariance, total = np.zeros(2), np.zeros((2, 2)), 0.0
    for step, quotes in zip(steps, spreads.reshape(len(spreads), -1), strict=True):
        law, flow = step[0] + mean @ step[1:], step[1:, :2]
        mean, covariance = law[:2], flow.T @ covariance @ flow + law[[[2, 3], [3, 4]]]
        miss, cross = quotes - constant - slopes @ mean, slopes @ covariance
        variance = cross @ slopes.T + variances
        solved = np.linalg.solve(variance, np.column_stack([miss, cross]))
        total -= (np.linalg.slogdet(2 * np.pi * variance)[1] + miss @ solved[:, 0]) / 2
        mean = np.maximum(mean + cross.T @ solved[:, 0], 0.0)
        covariance = covariance - cross.T @ solved[:, 1:]
        covariance = (covariance + covariance.T) / 2
    return total
