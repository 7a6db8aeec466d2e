import base64
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from napari_gml.errors import Cancelled
from napari_gml.figures.panels import CAPTIONS
from napari_gml.figures.view import OverlayView
from napari_gml.model.network import Chance
from napari_gml.model.recording import Truth
from napari_gml.report.folders import write_panels, write_report
from napari_gml.report.html import report_html
from napari_gml.report.methods_paragraph import methods_paragraph
from napari_gml.settings import all_options
from napari_gml.validation.measures import summarise
from napari_gml.validation.truth import score
from tests.export import examples


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out, analysis = tmp_path_factory.mktemp("report"), examples.culture_analysis()
    scores = score(analysis.network, Truth(analysis.network.links.T.astype(np.int8)))
    write_report(analysis, out, OverlayView(dpi=72), scores)
    return out


def test_every_figure_is_in_the_page_and_beside_it(report):
    names = CAPTIONS.keys() - {"rates"}  # which only stands in for the other maps
    figures = {f"{name}.{kind}" for name in names for kind in ("svg", "pdf", "png")}
    assert {path.name for path in report.glob("[!.]*")} == figures | {
        "report.html",
        "network.graphml",
    }
    addresses = Page(report / "report.html").addresses
    embedded = {base64.b64decode(a.removeprefix("data:image/svg+xml;base64,")) for a in addresses}
    assert embedded == {
        path.read_bytes() for path in report.glob("*.svg") if path.stem != "composed"
    }


def test_the_page_says_all_that_is_known(report):
    text, analysis = Page(report / "report.html").text, examples.culture_analysis()
    for expected in (
        *analysis.verdict.lines,
        *analysis.warnings,
        *(result.sentence for result in analysis.checks.results),
        *(option.flag for options in all_options().values() for option in options),
        methods_paragraph(analysis),
        "Failed check: time-shifted control.",
        "Density of the links found",
        "TPR/TNR",
        "3.5 SD",
        "Po HF, Houben AM",
    ):
        assert expected in text


def test_names_stay_text(report):
    page = Page(report / "report.html")
    assert not page.tags & {"script", "b", "i", "links"}
    assert "<script>day 1.tif" in page.text and "recordings/" not in page.text


def test_a_report_of_an_extraction(tmp_path):
    write_report(examples.extracted_analysis(), tmp_path, OverlayView(dpi=72))
    assert "No network was inferred" in Page(tmp_path / "report.html").text
    assert not list(tmp_path.glob("network.*"))


def test_a_report_of_spikes_with_no_links_and_no_checks(tmp_path):
    analysis = replace(examples.spike_analysis(), network=examples.network(links=()))
    write_report(analysis, tmp_path, OverlayView(dpi=72, width_mm=40))
    text = Page(tmp_path / "report.html").text
    assert "The checks were not run" in text and "gave 0 links" in text
    assert "Traces (not used for this result)" in text


def test_cancelling_leaves_no_part_of_the_set(tmp_path):
    def cancel(label, fraction):
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        write_panels(examples.movie_analysis(), tmp_path, progress=cancel)
    assert not list(tmp_path.glob("[!.]*"))


def test_the_page_tells_of_chance_types_delays_shared_light_and_the_version(tmp_path):
    analysis = examples.movie_analysis()
    network = replace(
        examples.spike_analysis().network,
        chance=Chance(2.0),
        type_reasons=("", "", "", "It has <no> outputs.", ""),
    )
    analysis = replace(
        analysis,
        network=network,
        cells=replace(analysis.cells, tiles=True),
        signals=replace(analysis.signals, shared_light=np.array([0.1, 0.4, 0, 0.2, 0.05])),
        settings=analysis.settings.updated(null_variance=0.25),
        version="0.0.7",
    )
    (tmp_path / "page").write_text(report_html(analysis, {}, summarise(analysis)), encoding="utf-8")
    text = " ".join(Page(tmp_path / "page").text.split())
    for expected in (
        "5 tiles · 4 s · 6 links, 2 of unknown direction",
        "analysed by napari-gml 0.0.7",
        "About 1 of the 6 links is expected to be false.",
        "Inhibitory tiles, given (1)$x$",
        "It has <no> outputs.1007",
        "6 of 6 links: the median is 2 ms",
        "10% of a typical tile's signal, and at most 40% (tile <b>). It was removed.",
        "Excitatory share, at least",
        "0.25 (ignored by this method)",
    ):
        assert expected in text


def test_the_page_opens_with_the_findings_and_ends_with_the_diagnostics(report):
    text = Page(report / "report.html").text
    parts = "supports wiring between modules", "<i>10 → <i>2", "share a drive", "Time-shifted"
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
