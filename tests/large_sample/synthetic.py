"""A synthetic cohort, and helpers that give approximate answers about it with or without noise."""

import numpy as np
import pandas as pd
from scipy.special import expit

import evalgebra as ev

PEOPLE = ev.Dataset("people")


def cohort(size, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "sex": rng.integers(2, size=size),
            "region": rng.choice(["north", "south", "west"], size, p=[0.5, 0.3, 0.2]),
            "age": rng.normal(50, 13, size).clip(18, 90),
            "weight": rng.uniform(0.2, 3, size),
        }
    )
    frame["active"] = (rng.random(size) < expit(1 - frame.age / 50 + frame.sex / 2)).astype(int)
    effect = 0.03 * (frame.age - 50) - 0.5 * frame.active + 0.4 * (frame.region == "south")
    frame["ill"] = (rng.random(size) < expit(effect - 1)).astype(int)
    frame["visits"] = rng.poisson(np.exp(effect / 2 + 0.5) * rng.gamma(3, 1 / 3, size)).clip(0, 15)
    frame["score"] = (20 + 4 * effect + rng.normal(0, 2 + frame.sex, size)).clip(5, 35)
    event, censoring = rng.exponential(6 * np.exp(-effect)), rng.exponential(12, size)
    frame["years"], frame["died"] = np.minimum(event, censoring), (event < censoring).astype(int)
    return frame


def noiseless(quantity, frame, **options):
    return ev.without_privacy(ev.approximate(quantity, **options), {PEOPLE: frame})


def noisy(quantity, frame, epsilon=1.0, seed=0, **options):
    cost = ev.PureDP(epsilon)
    evaluator = ev.Evaluator({PEOPLE: frame}, cost, noise=ev.SeededNoise(seed))
    return evaluator.run(ev.approximate(quantity.private(cost), **options))
