"""The constants of the learned model, in one record.

Unless its comment names another origin, a value was chosen by trial: on the daily and hourly bike trips, the daily
taxi trips, Abilene's five-minute loads, simulated seasonal and bursty traffic, and the situations in
`bench/situations.py`. `bench/monitoring.py` and `bench/hosts.py` run those trials.
A "memory" is the number of recent values that a running mean rests on: longer is steadier, and slower to adapt.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple


class FamilyTuning(NamedTuple):
    """For one way of scoring a bin."""

    share: float  # of alpha, before the bursts take theirs
    # The median of the score, and the scale of its exponential tail, before any data. The scale is never less.
    prior_median: float
    prior_scale: float
    # The tail is fitted between these quantiles: real anomalies lie above the second.
    quantiles: tuple[float, float] = (0.78, 0.965)
    # Scores far beyond the body are left out of that fit, so that a volley of attacks does not blind it. With a cap
    # they count as that instead: the volume's large falls, such as rainy days, are a part of its life.
    cap: float | None = None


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

    # The memory of the long-run mean, in bins.
    long_run_memory: int = 1000

    # Which nodes and pairs get series of their own.

    # A network of up to this many nodes is small. In a larger one, this many have a full correlation matrix, which
    # takes about a millisecond to invert.
    core_nodes: int = 128
    core_links: int = 256
    # In a large network, the shares of bins with traffic at which a series is begun, and below which it is dropped.
    joining_activity: float = 0.2
    leaving_activity: float = 0.05
    review_bins: int = 24
    least_activity_bins: int = 10
    # The ledgers' memory, in bins with traffic, and after how many such memories a silent entry is dropped.
    ledger_memory: int = 200
    memories_to_forget: int = 10
    # Beyond the core, pairs are sought among this many senders and as many receivers.
    raised_nodes: int = 16
    # From the totals of a large network, about this many pairs get a rate.
    gravity_pairs: int = 200_000

    # Forgetting. These are judgements.

    # A node or link with a series is gone once it has not been heard of for so long, and for `bins_to_forget`.
    # A small network can afford to wait out a month, and a large one a week.
    small_network_absence: timedelta = timedelta(days=35)
    large_network_absence: timedelta = timedelta(days=8)
    # With a job or a held run it is kept past the five missed runs after which a monthly job is forgotten.
    absence_in_question: timedelta = timedelta(days=190)
    # A large network is small again once this few nodes are left: half of `core_nodes`.
    small_again_nodes: int = 64

    # The start. A longer one gives better first verdicts, later.

    warm_up_bins: int = 28
    # With a daily cycle, each time of day is seen this often before the first verdict.
    warm_up_days: int = 3
    # The fewest bins that `learn` accepts, and the fewest cycles of a season that was asked for by name.
    least_history_bins: int = 14
    least_history_cycles: int = 2
    # A warm-up reading is left out when it lies this many typical distances from the median of its slot.
    warm_up_outlier: float = 5.0
    # The quantile of a meter's distances that counts as typical.
    warm_up_typical_quantile: float = 0.75
    # The fewest readings whose median one outlier cannot carry away.
    warm_up_least_group: int = 3
    # Distances are log ratios. These events, and this share of the median, are added so that 0 has one.
    warm_up_offset_events: float = 2.0
    warm_up_offset_share: float = 0.1
    # A spike is at least this many times the level around it. A few are up to this many meters, or this share of them.
    spike_factor: float = 2.0
    few_spikes: int = 4
    few_spikes_share: float = 0.1
    # The readings that a series needs before its errors teach the variance, and before it is judged.
    visits_to_learn_variance: int = 2
    visits_to_be_judged: int = 7

    # The forecast: a base rate, and a blend of corrections for kind of day, weekday, long-run mean, and fast and
    # slow drift.

    prior_blend: tuple[float, ...] = (1.0, 0.8, 0.0, 0.1, 0.3)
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
    # The power of a meter's residual by which its weight falls; and the factor by which the first round may start
    # away from the meters' median, in which this many of the largest meters weigh alike.
    volume_discount: int = 4
    largest_volume_over_median: float = 1.5
    levelled_meters: int = 6
    # The events that a node's unseen pairs together expect in the whole history: Jeffreys' prior for a Poisson rate.
    unseen_events: float = 0.5

    # Outliers and lasting shifts.

    # In standard deviations: the usual three-sigma rule. Larger errors are clipped before they are learned.
    outlier: float = 3.0
    # The variance learns from errors up to this size, so that a series that is prone to bursts earns a wide one.
    burst: float = 6.0
    # On the common scale: a score of this size is a clear alarm, and one of the second is a shock, which teaches
    # next to nothing.
    clear_z: float = 4.5
    shock: float = 6.0
    # A burst or a CUSUM with this p-value is a clear alarm too.
    clear_p_value: float = 0.01
    # A change that raised a clear alarm is the new normal after this long and this many bins, unless the user says.
    accept_after: timedelta = timedelta(days=1)
    accept_after_bins: int = 14
    # A change that a CUSUM finds has lasted since it began, but is watched for this many bins more to learn its size.
    bins_to_measure_shift: int = 3
    # Bins under a day are burstier, so any other change is accepted after only this many of them.
    short_bin_patience: int = 7
    # A silent series whose forecast is under this share of its readings is new. Unless it outweighs every other
    # series, its traffic is normal sooner.
    newcomer_share: float = 0.1
    newcomer_patience: int = 2
    # A bin that would have shown the shift ends the run if it lies within this many deviations on that side.
    run_ending_error: float = 1.5
    # Any other bin that is not outlying takes this much off the run's length.
    run_fading: float = 0.1
    # A shift multiplies the seasonal pattern by at most this. The rest is added evenly.
    largest_shift_factor: float = 4.0
    # A rise is steady if a constant explains this many times what a share of the volume does, over this many bins.
    steady_fit: float = 1.02
    steady_bins: int = 8
    # In a kind of bin that was never seen, a reading over this many times its forecast is no part of the season.
    largest_novel_factor: float = 2.0
    # A meter that falls below the first share of its forecast and to an event or two a bin, is away until it passes
    # the second.
    away_share: float = 0.2
    back_share: float = 0.5

    # Tails.

    tail_memory: int = 500
    # The shares of bins with traffic that part meters into silent, quiet and busy ones.
    activity_bands: tuple[float, ...] = (0.02, 0.2)
    # A series is rough if it has had more outliers than this many and this share of its readings. Any other is young
    # until it has this many readings.
    rough_outliers: float = 1.5
    rough_share: float = 0.01
    young_readings: int = 100
    # In outliers: what the normal tail weighs for a group, and what the group's weighs for one series.
    group_tail_prior: float = 5.0
    own_tail_prior: float = 4.0
    # A mean reach counts as normal up to this much above a normal tail's.
    reach_margin: float = 0.15
    # So does this much on their sum: for falls what one shock adds, and for rises what a volley of them adds.
    free_reach: tuple[float, float] = (0.9, 2.0)
    outliers_per_bin: float = 2.0
    # A shock weighs the bins since the last one over the first number, up to the second, and reaches the third at most.
    shock_spacing: int = 200
    largest_shock_weight: float = 0.25
    largest_shock_reach: float = 4.0
    # Where at least this share of the warm-up's bins have a burst, its shocks are taken as usual.
    usual_burst_frequency: float = 0.1

    # Bursts. These were chosen on DARPA 1998, mostly its first three weeks, and on CTU-13 scenario 6.

    # The most by which one bin may raise a peak beyond what is ordinary, after the warm-up and during it.
    peak_growth: float = 1.3
    warm_up_peak_growth: float = 2.0
    # A meter's allowance is this share of the network's usual volume, and this quantile of its group's overshoots.
    mattering_share: float = 0.005
    overshoot_quantile: float = 0.9
    past_overshoots: int = 200
    # A bin counts as having a burst if some meter reads twice its peak and this many events more.
    least_burst_events: float = 20.0
    # The bursts' share of alpha at these frequencies of such bins, and in proportion between them.
    burst_frequencies: tuple[float, float] = (0.02, 0.2)
    burst_shares: tuple[float, float] = (0.01, 0.9)

    # Recurring jobs. These are judgements.

    # A rise may be a job if it raises a clear alarm, or is of this many standard deviations.
    striking_rise: float = 12.0
    runs_to_confirm_job: int = 3
    # What a missed run costs, where a run earns 1.
    job_debit: float = 0.6
    # A run is within this factor of its job's size.
    job_tolerance: float = 2.0
    # The weight of the newest run in a job's size and reliability, and the reliability above which it is missed.
    job_gain: float = 0.2
    reliable_job: float = 0.75
    longest_job: timedelta = timedelta(hours=6)
    longest_job_bins: int = 3

    # Small lasting changes.

    # Page's k, in standard deviations. It suits a change of twice that.
    cusum_allowance: float = 0.4
    # The log-likelihood ratio for a return to normal at which a spell ends.
    ending_retreat: float = 6.0
    # Scores count towards it up to this size, so that an attack which only weakens has not ended.
    largest_own_z: float = 8.0
    # A clear score begins a new spell if it is this many times the old spell's mean.
    jump_factor: float = 3.0
    # When the strongest spell that has reached this total ends, so do those of up to this many times its length.
    telling_total: float = 10.0
    side_effect_length: float = 2.0
    # A spell whose mean score is under this share of the strongest's is taken as a side effect of that.
    side_effect_share: float = 0.33
    # Beside a stronger spell, this share of one's score must show in its own readings. A judgement.
    own_share: float = 0.5
    pair_spell_bonus: float = 1.2
    spells_considered: int = 12
    # How far scores wander: the gain of their running mean, and the memory of its square, whose prior weighs this
    # many readings. A series' own figure counts where it passes the mean of all by the margin.
    wander_gain: float = 0.1
    wander_memory: int = 400
    prior_wander: float = 1.5
    wander_head_start: int = 40
    wander_margin: float = 1.5

    # The variance of errors.

    variance_memory: int = 120
    # The quadratic term before any data: a scatter of about 22% of the mean.
    prior_quadratic: float = 0.05
    # A series varies at least as counts do, unless it has traffic in every bin and varies less than this share of that.
    steady_share: float = 0.25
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
    # Two years of daily bins. It is a dimension of the stored files.
    past_scores: int = 730
    # With fewer past scores than this, the priors alone give the p-value.
    least_past_scores: int = 4
    # What the prior scale of a tail weighs, in past scores.
    tail_prior_weight: float = 3.0
    # A past score is taken for an attack if a tail fitted between these quantiles gives it a p-value this small.
    body_quantiles: tuple[float, float] = (0.4, 0.7)
    inexplicable_p_value: float = 1e-6
    # For each `Family` in its order. Families that a bin lacks give up their share.
    families: tuple[FamilyTuning, ...] = (
        FamilyTuning(share=0.19, prior_median=0.6, prior_scale=2.0, cap=shock**2),  # volume
        FamilyTuning(share=0.62, prior_median=9.0, prior_scale=2.4),  # pair
        FamilyTuning(share=0.04, prior_median=6.0, prior_scale=2.4),  # node
        FamilyTuning(share=0.02, prior_median=1.0, prior_scale=0.25),  # spread
        FamilyTuning(share=0.5, prior_median=9.0, prior_scale=2.4),  # observed pair
        FamilyTuning(share=0.0, prior_median=0.0, prior_scale=0.3, quantiles=(0.4, 0.7)),  # burst
        FamilyTuning(share=0.08, prior_median=6.0, prior_scale=1.25, quantiles=(0.5, 0.85)),  # lasting
    )
    # Surges on single pairs are the commonest kind in daily data, so that fit stops lower.
    daily_pair_quantiles: tuple[float, float] = (0.7, 0.93)

    # Naming.

    # P-values under this lie beyond the past scores, so suspects are not ranked by them.
    least_ranked_p_value: float = 0.01
    # The search for suspects widens the bin's spread by at most this factor for what large errors leave over.
    largest_leak: float = 2.0
    # A pair stands for its node if it carries this share of the node's change, and places for the volume.
    carrying_share: float = 0.6
    # Two bursts make a pair if the smaller is this share of the larger.
    matching_share: float = 0.7

    @property
    def bins_to_forget(self) -> int:
        """After this many bins a silent entry of a ledger is dropped."""
        return self.ledger_memory * self.memories_to_forget


TUNING = Tuning()
