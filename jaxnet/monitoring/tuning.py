"""The constants of the learned model, in one record.

Unless its comment names another origin, a value was chosen by trial: on the daily and hourly bike trips, the daily
taxi trips, Abilene's five-minute loads, and simulated seasonal traffic. `bench/monitoring.py` runs those trials.
A "memory" is the number of recent values that a running mean rests on: longer is steadier, and slower to adapt.
"""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class Tuning:
    # Seasons.

    # Shorter bins share a slot, which keeps the tables small and fills them sooner.
    finest_slot: timedelta = timedelta(minutes=30)
    # In visits to a slot, at each level: all bins, the time of day, the kind of day, the weekday.
    slot_memory: tuple[int, ...] = (50, 20, 15, 16)
    # The share by which a finer slot is thought to differ from the one above it, before any data.
    kind_of_day_effect: float = 0.5
    weekday_effect: float = 0.2

    # The start. A longer one gives better first verdicts, later.

    warm_up_bins: int = 28
    # With a daily cycle, each time of day is seen this often before the first verdict.
    warm_up_days: int = 3
    # The fewest bins that `learn` accepts, and the fewest cycles of a season that was asked for by name.
    least_history_bins: int = 14
    least_history_cycles: int = 2
    # The warm-up is replayed this often. Each pass starts from the variances that the last one learned.
    warm_up_passes: int = 3
    # A warm-up reading is left out when it lies this many typical distances from the median of its slot.
    warm_up_outlier: float = 5.0
    # The quantile of a meter's distances that counts as typical.
    warm_up_typical_quantile: float = 0.75
    # The fewest readings whose median one outlier cannot carry away.
    warm_up_least_group: int = 3
    # Distances are log ratios. These events, and this share of the median, are added so that 0 has one.
    warm_up_offset_events: float = 2.0
    warm_up_offset_share: float = 0.1
    # The readings that a series needs before its errors teach the variance, and before it is judged.
    visits_to_learn_variance: int = 2
    visits_to_be_judged: int = 7

    # The forecast: a base rate, and a blend of corrections for kind of day, weekday, fast drift and slow drift.

    prior_blend: tuple[float, ...] = (1.0, 0.8, 0.1, 0.3)
    # What that prior weighs, in readings; and what the blend shared by all series weighs against one series' own.
    prior_blend_weight: float = 20.0
    shared_blend_weight: float = 200.0
    blend_memory: int = 400
    # The blend's running sums fade as if they were this many bins older, so that the first bins are not lost at once.
    blend_head_start: int = 20
    largest_blend_weight: float = 1.2
    # The weight of the newest error in the fast drift and in the slow one.
    drift_gains: tuple[float, ...] = (0.5, 0.1)
    # Drift is shrunk towards none by this many imagined events, which matters for quiet meters.
    drift_prior_events: float = 10.0
    # The least shares of a rate that the seasonal corrections, and then the drift, may leave.
    seasonal_floor: float = 0.5
    drift_floor: float = 0.2
    # A pair follows the seasons of its ends, each mixed with this much of its overall mean so that none is 0.
    pair_season_damping: float = 0.1
    # The rounds in which a bin's volume is refitted with less weight on the meters that stand out.
    volume_refits: int = 3
    # The events that a node's unseen pairs together expect in the whole history: Jeffreys' prior for a Poisson rate.
    unseen_events: float = 0.5

    # Outliers and lasting shifts.

    # In standard deviations: the usual three-sigma rule. Larger errors are clipped before they are learned.
    outlier: float = 3.0
    # The variance learns from errors up to this size, so that a series that is prone to bursts earns a wide one.
    burst: float = 6.0
    # Outlying bins in a row after which a shift is the new normal. Short bins are burstier, and wait less.
    patience: int = 14
    patience_with_daily_cycle: int = 7
    # A series whose forecast is under this share of its readings is new, and its traffic is normal sooner.
    newcomer_share: float = 0.1
    newcomer_patience: int = 2
    # A bin that would have shown the shift ends the run if it lies within this many deviations on that side.
    run_ending_error: float = 1.5
    # Any other bin that is not outlying takes this much off the run's length.
    run_fading: float = 0.1
    # A shift multiplies the seasonal pattern by at most this. The rest is added evenly.
    largest_shift_factor: float = 4.0
    # A meter that falls below the first share of its forecast is away until it passes the second.
    away_share: float = 0.2
    back_share: float = 0.5

    # The variance of errors.

    variance_memory: int = 120
    # The quadratic term before any data: a scatter of about 22% of the mean.
    prior_quadratic: float = 0.05
    # A series' own scale moves as if it had this many readings already, so that its first errors do not set it.
    scale_head_start: int = 6
    # The share of an event that is added to every forecast, so that one flow on a silent meter is no certain alarm.
    stray_events: float = 0.3
    # In a window's mean that allowance is shared among the bins, down to this share of it.
    least_stray_share: float = 0.1

    # Correlation in time, which widens the variance of a window's mean.

    # Two weeks of daily bins. It is a dimension of the stored files.
    lags: int = 14
    persistence_memory: int = 480
    # Each lag's correlation is raised by its standard error, which fades by this factor from lag to lag.
    doubt_fading: float = 0.8
    # These keep the sum over all lags finite.
    largest_lag_correlation: float = 0.99
    slowest_decay: float = 0.995
    # The last lag's correlation is carried on for this many more, by when the slowest decay has left almost nothing.
    extrapolated_lags: int = 1999
    # The variance of a learned mean is taken to be at most this share of one bin's.
    largest_mean_variance: float = 0.5

    # Correlation between meters.

    correlation_memory: int = 250
    # In standard deviations: how far one meter counts towards the size of a bin's errors, and towards a correlation.
    error_size_clip: float = 10.0
    correlation_clip: float = 5.0
    # Heavy tails make a sample correlation noisier, by this factor, than the normal formula says.
    correlation_caution: float = 1.3
    # The least shrinkage, which keeps the matrix invertible.
    least_shrinkage: float = 0.03
    # The target's correlation of a node's egress with its ingress mixes the node's own with the mean over nodes.
    # The weights sum to less than 1, so that the target is invertible. It has half its strength after that many bins.
    own_ends_weight: float = 0.66
    mean_ends_weight: float = 0.29
    ends_half_strength_bins: int = 10
    # The out-of-sample variance of a meter's surprise: its memory, the largest surprise that counts, and its floor.
    surprise_memory: int = 40
    surprise_clip: float = 5.0
    least_surprise_variance: float = 0.5

    # Scores and p-values.

    # A meter counts towards a bin's spread when its forecast is this many stray allowances, or about one event.
    busy_strays: float = 3.0
    # A calm bin may sharpen the pair and node scores by no more than this.
    least_spread: float = 0.8
    # Two years of daily bins. It is a dimension of the stored files.
    past_scores: int = 730
    # With fewer past scores than this, the priors alone give the p-value.
    least_past_scores: int = 4
    # A score's tail is fitted between these quantiles: real anomalies lie above the second.
    tail_quantiles: tuple[float, float] = (0.78, 0.965)
    # Surges on single pairs are the commonest kind in daily data, so that fit stops lower.
    daily_pair_tail_quantiles: tuple[float, float] = (0.7, 0.93)
    # What the prior scale of a tail weighs, in past scores.
    tail_prior_weight: float = 3.0
    # Bins in a row with p-values under this are one incident, which counts once among the past scores.
    incident_p_value: float = 0.01
    # Scores that stay extreme for this many bins more than a shift is waited out are the way things are now.
    incident_grace_bins: int = 2
    # P-values under this lie beyond the past scores, so suspects are not ranked by them alone.
    least_ranked_p_value: float = 2e-3

    # For each `Family` in its order: volume, pair, node, spread, observed pair.

    # How alpha is shared. Families that a bin lacks give up their share.
    alpha_shares: tuple[float, ...] = (0.19, 0.75, 0.04, 0.02, 0.5)
    # The median of the squared score, and the scale of its exponential tail, before any data.
    prior_medians: tuple[float, ...] = (0.6, 9.0, 6.0, 1.0, 9.0)
    prior_tail_scales: tuple[float, ...] = (1.8, 2.4, 2.4, 0.25, 3.0)


TUNING = Tuning()
