"""The commands. Each imports what it needs when it runs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_gml import api
from napari_gml._utils.console import fail, progress_bar, say, warn
from napari_gml._utils.text import counted
from napari_gml._utils.version import VERSION
from napari_gml.cli.display import window_obstacle
from napari_gml.cli.flags import with_settings
from napari_gml.errors import InputError
from napari_gml.settings import Settings

if TYPE_CHECKING:
    from napari_gml.model.analysis import Analysis

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
Recording = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT", help="A movie, or a table of traces, of 0 and 1, or of spike times."
    ),
]
Saved = Annotated[Path, typer.Argument(help="An analysis.npz, or its folder.")]


@app.callback(invoke_without_command=True)
def window(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """From a calcium-imaging movie to a wiring diagram. With no command, opens napari."""
    if show_version:
        say(f"napari-gml {VERSION}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        if obstacle := window_obstacle():
            raise InputError(f"{obstacle} `napari-gml run` works without a window.")
        from napari_gml.gui import launch

        launch()


@app.command()
def demo(
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the results; with no window, napari-gml-demo."),
    ] = None,
    no_gui: Annotated[bool, typer.Option("--no-gui", help="Do not open napari.")] = False,
) -> None:
    """Simulate a culture, analyse its movie, and compare the result with the truth."""
    from napari_gml.pipeline import analysed_demo
    from napari_gml.report.folders import require_room_for_results
    from napari_gml.simulation.demo import demo_truth
    from napari_gml.validation.truth import score

    if not no_gui and (obstacle := window_obstacle()):
        warn([f"{obstacle} The results are written to a folder instead."])
        no_gui = True
    out = out or (Path("napari-gml-demo") if no_gui else None)
    if out is not None:
        require_room_for_results(out, Settings())
    with progress_bar() as progress:
        recording, analysis = analysed_demo(progress)
    assert analysis.network is not None
    if out is None:  # the folder's description has it otherwise
        say(recording.description)
    say("Against the simulated truth:", *score(analysis.network, demo_truth(recording)).lines, "")
    if out is not None:
        _write_and_describe(analysis, out)
    if not no_gui:
        from napari_gml.gui import launch

        launch((recording, analysis))


@app.command()
@with_settings()
def run(recording: Recording, out: Out, settings: Settings) -> None:
    """Find the bursts and the wiring of one recording."""
    _analyse(recording, out, settings, infer=True)


@app.command()
@with_settings()
def extract(recording: Recording, out: Out, settings: Settings) -> None:
    """Find traces, events and bursts, and stop before any wiring is inferred."""
    _analyse(recording, out, settings, infer=False)


@app.command()
def report(
    analysis: Saved,
    out: Out,
    truth: Annotated[
        list[Path] | None,
        typer.Option(help="A table of known types (id,type) or links (source,target); repeatable."),
    ] = None,
    checks: Annotated[bool, typer.Option(help="Test the model against the data.")] = True,
    width_mm: Annotated[float | None, typer.Option(help="Width of each figure.")] = None,
    dpi: Annotated[int | None, typer.Option(help="Resolution of the PNG figures.")] = None,
    links: Annotated[int | None, typer.Option(help="Draw this many of the strongest.")] = None,
    caption: Annotated[bool, typer.Option(help="Print the network figure's caption.")] = True,
    labels: Annotated[bool | None, typer.Option(help="Label the cells with their ids.")] = None,
    module_outlines: Annotated[bool, typer.Option(help="Outline and name the modules.")] = False,
    crop: Annotated[
        str | None, typer.Option(help="The part to show: top,left,bottom,right in pixels.")
    ] = None,
    traces: Annotated[
        str, typer.Option(help="The ids whose traces are drawn, separated by commas.")
    ] = "",
    time_range: Annotated[
        str | None, typer.Option(help="Of the traces and the raster: seconds, as 10-70.")
    ] = None,
    burst: Annotated[
        int | None, typer.Option(help="The burst whose front is drawn, counted from 1.")
    ] = None,
) -> None:
    """Write the figures and one self-contained HTML page."""
    written = api.report(
        analysis,
        out,
        truth=truth,
        checks=checks,
        width_mm=width_mm,
        dpi=dpi,
        links=links,
        caption=caption,
        labels=labels,
        module_outlines=module_outlines,
        crop=None if crop is None else crop.split(","),
        traces=[name.strip() for name in traces.split(",") if name.strip()],
        time_range=time_range,
        burst=burst,
        progress=True,
    )
    warn(written.notes)
    say(*written.lines, f"Wrote {written.path}")


@app.command()
def export(
    analysis: Saved,
    out: Out,
    table: Annotated[
        list[str] | None,
        typer.Option(help="Only this table, such as dff, events or measures; repeatable."),
    ] = None,
) -> None:
    """Write dF/F, event times, the recording's measures and its other tables as CSV."""
    from napari_gml.pipeline import with_activity
    from napari_gml.report.folders import write_tables

    warn(write_tables(with_activity(api.load(analysis)), out, table or ()))
    say(f"Wrote {out}")


@app.command()
def compare(
    before: Saved,
    after: Saved,
    out: Out,
    fdr: Annotated[float, typer.Option(help="The false discovery rate of the changes.")] = 0.05,
    match: Annotated[str, typer.Option(help="Match cells by: auto, id, position.")] = "auto",
    before_range: Annotated[
        str | None, typer.Option(help="To compare two times of one analysis: seconds, as 0-300.")
    ] = None,
    after_range: Annotated[str | None, typer.Option(help="The later time, as 300-600.")] = None,
) -> None:
    """Find what changed in activity, bursts and wiring between two recordings."""
    ranges: dict[str, Any] = {"before_range": before_range, "after_range": after_range}
    found = api.compare(before, after, out, fdr=fdr, match=match, progress=True, **ranges)
    warn(found.notes)
    say(*found.lines, f"Wrote {out / 'changes.csv'}")


@app.command()
@with_settings()
def batch(
    out: Out,
    settings: Settings,
    recordings: Annotated[list[Path] | None, typer.Argument(metavar="[INPUT]...")] = None,
    sheet: Annotated[
        Path | None,
        typer.Option(help="A table with a row per recording: file, rois, fps, condition."),
    ] = None,
    plate_map: Annotated[
        Path | None, typer.Option(help="For multi-well files: a table with well and condition.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The condition that the others are compared with.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
) -> None:
    """Analyse many recordings, and compare their conditions. Run it again to resume."""
    from napari_gml.batch.running import run_batch

    with progress_bar() as progress:
        done = run_batch(
            recordings or [],
            out,
            settings,
            sheet=sheet,
            plate_map=plate_map,
            reference=reference,
            scheduler=scheduler,
            progress=progress,
            warn=warn,
        )
    outcomes = done.outcomes
    failed = [outcome for outcome in outcomes if outcome.status == "failed"]
    for outcome in outcomes:
        say(f"{outcome.name}: {outcome.status}")
        if outcome.verdict:
            say(f"  {outcome.verdict}")
    warn(f"{o.name}: {o.message}" for o in outcomes if o.message and o.status == "done")
    for outcome in failed:
        fail(f"{outcome.name}: {outcome.message}")
    warn(done.notes)
    say(*done.lines, *(f"Wrote {path}" for path in (out / "summary.csv", done.page) if path))
    raise typer.Exit(1 if failed else 0)


def _analyse(recording: Path, out: Path, settings: Settings, *, infer: bool) -> None:
    from napari_gml import pipeline
    from napari_gml.report.folders import require_room_for_results

    require_room_for_results(out, settings, [recording], infer=infer)
    with progress_bar() as progress:
        analysis = pipeline.run(recording, settings, progress, infer=infer)
    _write_and_describe(analysis, out)


def _write_and_describe(analysis: "Analysis", out: Path) -> None:
    from napari_gml.report.folders import write_results
    from napari_gml.validation.findings import findings_of

    warn(analysis.warnings + write_results(analysis, out))
    cells = counted(len(analysis.cells), analysis.cells.noun)
    events = counted(int(analysis.event_counts.sum()), "event")
    lines = [analysis.origin, f"{cells}, {events} in {analysis.duration_s:,.0f} s."]
    say(*filter(None, lines), "", *findings_of(analysis).lines, "")
    if analysis.verdict is not None:
        say(f"Links between single {analysis.cells.noun}s:", *analysis.verdict.lines, "")
    say(f"Wrote {out}")
