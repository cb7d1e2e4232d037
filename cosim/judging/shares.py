"""How far a share that was counted over random runs can be trusted."""


def exact_interval(count: int, runs: int, confidence: float = 0.95) -> tuple[float, float]:
    """The two-sided interval of Clopper and Pearson, for `count` of `runs`."""
    # scipy.stats.binomtest gives the same, but importing it takes longer than a short campaign.
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(count, runs - count + 1, tail) if count else 0.0
    return float(low), float(betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0)
