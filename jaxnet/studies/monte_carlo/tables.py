"""The simulation study's trials as tables, each figure with its standard error."""

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Floats
from jaxnet.studies.methods import ALPHA, WITH_P_VALUES, Evaluation, threshold
from jaxnet.studies.monte_carlo.design import ANOMALIES, BINS, PAPER_SIZE, ROC_SHARE

_CURVE_KEYS = ["scenario", "method", "bins"]


def summarise(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The study's tables by name, from a row for each trial and method."""
    judged = _with_alarms(results.astype(dict.fromkeys(Evaluation._fields, float)))
    clean = judged[judged["group"] == "clean"]
    trials = _by_scenario(judged)
    paper_sized = trials[trials["size"] == PAPER_SIZE]
    every_share = paper_sized[paper_sized["bins"] == BINS]
    every_length = paper_sized[paper_sized["observed"] == ROC_SHARE].dropna(subset="score")
    every_size = trials[(trials["group"] != "clean") & (trials["bins"] == BINS) & (trials["observed"] == ROC_SHARE)]
    return {
        "accuracy": _mean(every_share, "correct", by=["scenario", "method", "observed"], name="accuracy"),
        "accuracy_overall": _mean(every_share, "correct", by=["scenario", "method"], name="accuracy"),
        "false_alarms": _mean(clean, "alarm", by=["method", "bins", "observed"], name="false_alarm_rate"),
        "power": _mean(every_size, "alarm", by=["scenario", "method", "size"], name="power"),
        "iterations": _iterations(paper_sized),
        "squared_error": _mean(every_share, "error", by=["scenario", "method", "observed"], name="squared_error"),
        "roc": _roc_curves(every_length),
        "roc_areas": _roc_areas(every_length),
        "timings": _mean(every_share[every_share["observed"] == ROC_SHARE], "seconds", by=["scenario", "method"]),
    }


def accuracy_text(tables: dict[str, pd.DataFrame]) -> str:
    """The study's main table, for a terminal."""
    table = tables["accuracy_overall"].round(3).to_string(index=False)
    return f"Accuracy, averaged over the shares of observed pairs\n{table}"


def area_under_curve(clean: Floats, anomalous: Floats) -> tuple[float, float]:
    """The area under the ROC curve of these scores, ties counting half, and its standard error (DeLong)."""
    wins = (anomalous[:, None] > clean) + 0.5 * (anomalous[:, None] == clean)
    variance = wins.mean(axis=1).var() / len(anomalous) + wins.mean(axis=0).var() / len(clean)
    return float(wins.mean()), float(np.sqrt(variance))


def _with_alarms(results: pd.DataFrame) -> pd.DataFrame:
    """The trials, less those that set the thresholds, with a column `alarm`: 1, 0, or NaN for no verdict."""
    keys = ["method", "observed", "bins"]
    calibrates = results["group"] == "calibration"
    thresholds = results[calibrates].groupby(keys)["score"].agg(threshold).rename("threshold")
    trials = results[~calibrates].join(thresholds, on=keys)
    has_p_value = trials["method"].isin(WITH_P_VALUES)
    alarm = np.where(has_p_value, trials["p_value"] <= ALPHA, trials["score"] > trials["threshold"])
    return trials.assign(alarm=np.where(trials["score"].isna(), np.nan, alarm))


def _by_scenario(judged: pd.DataFrame) -> pd.DataFrame:
    """The trials with columns `scenario` and `correct`. The scenarios share the clean ones, so those come twice."""
    trials = pd.concat([judged[judged["group"].isin(["clean", name])].assign(scenario=name) for name in ANOMALIES])
    return trials.assign(correct=np.where(trials["group"] == "clean", 1 - trials["alarm"], trials["alarm"]))


def _mean(trials: pd.DataFrame, column: str, *, by: list[str], name: str | None = None) -> pd.DataFrame:
    table = trials.dropna(subset=column).groupby(by)[column].agg(["mean", "sem", "count"])
    return table.set_axis([name or column, "standard_error", "trials"], axis=1).reset_index()


def _iterations(trials: pd.DataFrame) -> pd.DataFrame:
    """The paper's comparison of the EM's two starts."""
    keys = ["scenario", "method", "bins", "observed"]
    fits = trials[trials["method"].isin(["mre-hp", "rand-hp"])]
    converged = fits.groupby(keys)["converged"].mean()
    return _mean(fits, "iterations", by=keys).join(converged, on=keys)


def _roc_curves(trials: pd.DataFrame) -> pd.DataFrame:
    points = []
    for key, rows in trials.groupby(_CURVE_KEYS):
        clean, anomalous = _scores(rows)
        for cut in [np.inf, *np.unique(rows["score"])[::-1]]:
            points.append((*key, (clean >= cut).mean(), (anomalous >= cut).mean()))
    return pd.DataFrame(points, columns=[*_CURVE_KEYS, "false_alarm_rate", "power"])


def _roc_areas(trials: pd.DataFrame) -> pd.DataFrame:
    areas = [(*key, *area_under_curve(*_scores(rows))) for key, rows in trials.groupby(_CURVE_KEYS)]
    return pd.DataFrame(areas, columns=[*_CURVE_KEYS, "area", "standard_error"])


def _scores(trials: pd.DataFrame) -> tuple[Floats, Floats]:
    """The scores of the clean trials, and of the anomalous ones."""
    is_clean = trials["group"] == "clean"
    return trials["score"][is_clean].to_numpy(), trials["score"][~is_clean].to_numpy()
