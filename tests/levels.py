"""Check a false-alarm rate against binomial bounds, and refuse a sample too small to show a doubled rate."""

from itertools import count

from scipy.stats import binom

# Both are by judgement. The chance that a right rate falls beyond one bound, which is what a new seed risks:
_TAIL = 0.001
# And the least chance that twice the level fails.
_POWER = 0.99


def most_alarms(trials: int, level: float) -> int:
    return int(binom.isf(_TAIL, trials, level))


def shows_doubling(trials: int, level: float) -> bool:
    return bool(binom.sf(most_alarms(trials, level), trials, min(2 * level, 1.0)) >= _POWER)


def assert_level(alarms: int, trials: int, level: float, *, least: float | None = None) -> None:
    """Fail unless this many alarms in independent clean trials are plausible at a rate from `least` to `level`.

    `least` is for a test that is conservative by design; by default the level must be met exactly. A level of 0.2
    needs about 150 trials, 0.1 about 400, and 0.05 about 850.
    """
    if not shows_doubling(trials, level):
        enough = next(more for more in count(trials) if shows_doubling(more, level))
        raise ValueError(f"{trials} trials could pass at twice the level of {level:g}; run {enough}")
    fewest = int(binom.ppf(_TAIL, trials, level if least is None else least))
    most = most_alarms(trials, level)
    assert fewest <= alarms <= most, f"{alarms} alarms in {trials} trials, where {level:g} gives {fewest} to {most}"
