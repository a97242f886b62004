"""`jaxnet detect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import jaxnet
from jaxnet.cli.console import ANOMALY, NO_VERDICT, tell
from jaxnet.cli.flags import Alpha, Data, Device, FailOnAnomaly, Json, MeterError, Report, reads_data

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings


@reads_data
def detect(
    data: Data,
    settings: "Settings",
    baseline: Annotated[Path, typer.Option(help="A file from `jaxnet learn`, or a CSV of rates.")],
    alpha: Alpha = 0.05,
    method: Annotated[str, typer.Option(help="mre-hp, rand-hp, map, mlem, mre or joint.")] = "mre-hp",
    test: Annotated[str, typer.Option(help="score, bootstrap or chi2.")] = "score",
    rates: Annotated[Path | None, typer.Option(help="Write the estimated rates as CSV.")] = None,
    json: Json = False,
    report: Report = None,
    fail_on_anomaly: FailOnAnomaly = False,
    epsilon: Annotated[float | None, typer.Option(help="The baseline's weight, for --method map.")] = None,
    backend: Annotated[str, typer.Option(help="jax, or reference for plain NumPy.")] = "jax",
    solver: Annotated[str, typer.Option(help="newton or lbfgs, for the hierarchical model.")] = "newton",
    start: Annotated[str, typer.Option(help="The MRE solver: auto, cvxpy, structured or sparse.")] = "auto",
    tol: Annotated[float, typer.Option(help="The fit's stopping tolerance.")] = 1e-4,
    max_iter: Annotated[int, typer.Option(help="The fit's iteration limit.")] = 500,
    accelerate: Annotated[bool, typer.Option(help="Speed up the EM, or run the paper's plain iteration.")] = True,
    meter_error: MeterError = 0.0,
    device: Device = "auto",
) -> None:
    """Test one window against a baseline, and say what changed."""
    from jaxnet.cli.inputs import guard, load_baseline, loaded
    from jaxnet.core.results import listed
    from jaxnet.detection.assessment import ChosenTest, TestName
    from jaxnet.detection.detect import check_method
    from jaxnet.estimation.options import Options
    from jaxnet.io.files.rates import warn_of_idle_rates
    from jaxnet.io.files.writing import write_rates
    from jaxnet.io.reading import for_baseline
    from jaxnet.report.tables import to_json
    from jaxnet.runtime.devices import find_devices

    # Bad flags are refused before DATA is read.
    options = Options(
        method=method,
        backend=backend,
        tol=tol,
        max_iter=max_iter,
        epsilon=epsilon,
        solver=solver,
        start=start,
        device=device,
        accelerate=accelerate,
    )
    check_method(options)
    ChosenTest(test, alpha, meter_error=meter_error)
    find_devices(device)
    guard([rates, report], data, settings, baseline)
    normal = load_baseline(baseline, settings)
    with loaded(data, **for_baseline(normal, settings)) as reader:
        observations = reader.observations()
        warn_of_idle_rates(normal, reader.rows.nodes.in_data() or map(str, observations.nodes), reader.account)
    observations.notes = reader.account.warnings
    result = jaxnet.detect(
        observations, normal, alpha, cast(TestName, test), settings.seed, meter_error=meter_error, **vars(options)
    )
    if rates and result.estimate.failed:
        tell(f"{rates} was not written, because the fit {result.estimate.status}.")
    elif rates:
        width = observations.bin if reader.knows_width else None
        write_rates(rates, listed(result.estimate, "rates"), result.estimate.nodes, width, observations.n_bins)
    if report:
        jaxnet.write_report(result, report, notes=[reader.account.summary()])
    # Printing comes last: a reader that leaves early, such as `head`, ends the run.
    print(to_json(result) if json else result, flush=True)
    if result.anomalous is None:
        raise typer.Exit(NO_VERDICT)
    if result.anomalous and fail_on_anomaly:
        raise typer.Exit(ANOMALY)
