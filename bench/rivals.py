"""Rivals for the monitor on daily totals: whitened residuals and the matched pair score, under a shrunk covariance."""

from typing import NamedTuple

import numpy as np
from sklearn.covariance import ledoit_wolf

from jaxnet.core.arrays import Floats

# The best for the rivals, on the surges that are reported, of 5, 8 and 13 weeks and of 180, 365 and 730 days.
# Clipping the past errors did not help them.
_WEEKS = 8
_DAYS_OF_COVARIANCE = 730
# A normal variable's deviation over its median absolute value.
_MAD_FACTOR = 1.4826


class Errors(NamedTuple):
    z: Floats  # (2, days, meters): each day as it was, and with its surge
    deviation: Floats  # (days, meters), in trips


def weekday_errors(totals: Floats, surged: Floats) -> Errors:
    """Against the median of the same weekday in earlier weeks, scaled to the day's volume."""
    errors = Errors(np.zeros((2, *totals.shape)), np.ones(totals.shape))
    raw = np.zeros(totals.shape)
    for day in range(7, len(totals)):
        usual = np.median(totals[day - 7 :: -7][:_WEEKS], axis=0)
        root = np.sqrt(usual + 1)
        both = np.array([readings[day] - usual * readings[day].sum() / usual.sum() for readings in (totals, surged)])
        raw[day] = both[0] / root
        if day >= 14:
            scale = np.maximum(_MAD_FACTOR * np.median(np.abs(raw[7:day][-_DAYS_OF_COVARIANCE:]), axis=0), 1.0)
            errors.deviation[day] = scale * root
            errors.z[:, day] = both / errors.deviation[day]
    return errors


def rival_scores(errors: Errors, first: int) -> dict[str, Floats]:
    """For each day from `first` on, each rival's score of it as it was and with its surge."""
    whitened, matched = [], []
    for day in range(first, errors.z.shape[1]):
        past = errors.z[0, max(day - _DAYS_OF_COVARIANCE, 0) : day]
        covariance, _ = ledoit_wolf(past[past.any(axis=1)], assume_centered=True)
        precision = np.linalg.inv(covariance)
        solved = errors.z[:, day] @ precision
        surprise = solved / np.sqrt(np.diag(precision))
        # Dividing by the day's own spread keeps holidays from setting the threshold.
        spread = np.maximum(_MAD_FACTOR * np.median(np.abs(surprise), axis=1), 0.5)
        whitened.append(np.abs(surprise).max(axis=1) / spread)
        matched.append(_best_pair(solved, precision, errors.deviation[day]) / spread)
    return {"whitened residuals": np.array(whitened), "matched pair score": np.array(matched)}


def _best_pair(solved: Floats, precision: Floats, deviation: Floats) -> Floats:
    size = len(deviation) // 2
    along = solved / deviation
    weighted = precision / np.outer(deviation, deviation)
    own = np.diag(weighted)
    information = own[:size, None] + own[size:] + 2 * weighted[:size, size:]
    scores = (along[:, :size, None] + along[:, None, size:]) / np.sqrt(np.maximum(information, 1e-300))
    return scores[:, ~np.eye(size, dtype=bool)].max(axis=1)
