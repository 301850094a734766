"""What a link can get under dual pricing, worked out with no protocol and no search of ours."""

import math

from scipy.optimize import brentq, minimize_scalar


def direct_regret(truths, claims, liar, budget_w):
    """A liar is a monopsonist: it picks the price, and takes what the others leave at it."""
    truth, claimed, others = truths[liar], claims[liar], claims[:liar] + claims[liar + 1 :]

    def left_w(log_price):
        return budget_w - sum(worth.best_response(math.exp(log_price)) for worth in others)

    def utility(log_price):
        if (power_w := left_w(log_price)) > truth.max_power_w * (1 + 1e-9):
            return -1.0
        return truth.value(max(power_w, 0)) - math.exp(log_price) * max(power_w, 0)

    now = brentq(lambda x: left_w(x) - claimed.best_response(math.exp(x)), -60, 10, xtol=1e-14)
    tried = sorted([now + way * 1e-5 * 1.1**k for k in range(160) for way in (-1, 1)] + [now])
    place = max(range(1, len(tried) - 1), key=lambda k: utility(tried[k]))
    bounds = tried[place - 1], tried[place + 1]
    best = minimize_scalar(lambda x: -utility(x), bounds=bounds, options={"xatol": 1e-12})
    return max(-best.fun, utility(tried[place]), utility(now)) - utility(now)
