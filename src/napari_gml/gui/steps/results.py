"""Part of step 4: what the recording supports, and the links between cells in detail."""

import html
import math
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QSizePolicy, QWidget
from superqt import QLabeledDoubleSlider
from superqt.utils import signals_blocked

from napari_gml._utils.text import counted
from napari_gml.figures import edges as links
from napari_gml.figures.captions import failures
from napari_gml.figures.style import has_signs, has_types, module_names
from napari_gml.gui.plots.fit import MatrixPlot
from napari_gml.gui.plots.trace import cell_event_times
from napari_gml.gui.session import ModuleRule
from napari_gml.gui.steps.cells import ids_tick
from napari_gml.gui.steps.load import BackgroundPanel
from napari_gml.gui.steps.scenes import ScenePanel
from napari_gml.gui.widgets.controls import (
    LABEL_WIDTH,
    SPACING,
    Choice,
    Fold,
    PassOn,
    Tabs,
    Text,
    Tick,
    column,
    labelled,
    row,
    tooltip,
)
from napari_gml.gui.widgets.displays import Legend
from napari_gml.gui.widgets.step import SessionPanel, Step
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import inputs_of, outputs_of
from napari_gml.model.network import TYPE_NAMES
from napari_gml.validation.findings import (
    findings_of,
    module_link_sentence,
    module_links,
    module_noun,
    scale_of,
)

_COUNTS = sorted({50, links.DEFAULT_STRONGEST, 200, 500, 1000, 2000, 5000})
_SIGNS = [("both", 0), ("positive (excites)", 1), ("negative (inhibits)", -1)]
_SLIDERS = {
    "min_probability": ("Probability ≥", "Hide less certain links."),
    "min_strength": ("Strength ≥", "Hide links with a smaller |coupling|."),
    "min_length": ("Length ≥", "Hide shorter links."),
    "max_length": ("Length ≤", "Hide longer links."),
}
_MAX_NAMED, _MAX_ARROW_LINES = 12, 3


class ResultsStep(Step):
    title = "Findings"
    regrouped = Signal()  # the groups have become the modules

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._counted: tuple[Any, ...] = ()
        self._selected: str | None = None
        self.missing, self.outdated = Text(tone="hint"), Text(tone="warning")
        self.legend, self.false_links, self.limits = Legend(), Text(), Text()
        self.headline, self.findings, self.verdict = Text(tone="lead"), Text(), Text()
        self.scenes = ScenePanel(workspace)
        tip = "Take the groups that were found in the activity as the modules, and infer again."
        self.use_groups = self.button(
            "Make the groups the modules", tip, self._use_groups, self.session.why_no_traces
        )
        self.shown = Text(lines=2)
        self.light_up = Tick("Light up firing", "Ring the cells that fire as the movie plays.")
        self.light_up.changed.connect(workspace.network.light_up)
        self.filters, self.details = FilterPanel(workspace), CellPanel(workspace)
        self.matrix, self.ids = MatrixPlot(280), ids_tick(workspace)
        looks = BackgroundPanel(workspace), row(self.ids, self.light_up)
        pages = {
            "Filters": column(self.filters, *looks),
            "Cell": self.details,
            "Matrix": self.matrix,
        }
        self.tabs = Tabs(pages)
        self.tabs.bar.currentChanged.connect(lambda _: self.refresh())
        self._doubts = column(self.false_links, self.limits)
        self._links = column(self.legend, self.shown, self.tabs)
        verdict = Fold("What this recording can tell", self.verdict)
        said = self._doubts, self.findings, self.use_groups, verdict
        self._body = column(self.headline, self.scenes, *said, self._links)
        self.add(self.missing, self.outdated, self._body)
        self.matrix.picked.connect(self._pick_pair)
        workspace.clock.ticked.connect(self._show_firing)

    def status(self) -> str:
        if (result := self.session.result) is None:
            return ""
        if self.session.result_outdated():
            return "out of date"
        scale, wiring = scale_of(result), result.module_wiring
        if scale == "modules" and wiring is not None and wiring.links.any():
            return counted(int(wiring.links.sum()), f"{module_noun(wiring)} link")
        if scale == "cells":
            return counted(int(links.network_of(result).links.sum()), "link")
        return "bursts only" if result.bursts else "activity only"

    def needs_attention(self) -> bool:
        return bool(self.session.result_outdated())

    def on_opened(self) -> None:
        windows = self.stage.get("window")  # the filters apply to those too
        if self.session.result is not None and (windows is None or not windows.visible):
            self.workspace.network.bring_forward()

    def update_controls(self) -> None:
        session, result = self.session, self.session.result
        self.missing.say(session.why_no_result())
        self.outdated.say(session.outdated_warning())
        self._body.setVisible(result is not None)
        if session.cell != self._selected:
            self._selected = session.cell
            if session.cell is not None and self.tabs.bar.currentIndex() == 0:
                self.tabs.turn_to(self.details)
            elif session.cell is None and self.tabs.bar.currentIndex() == 1:
                self.tabs.bar.setCurrentIndex(0)

    def update_plots(self) -> None:
        if (result := self.session.result) is None:
            return
        state = result, self.session.shown_filter, self.workspace.network.scene == "cells"
        if state != self._counted:
            self._describe(*state)
        if self.matrix.isVisible():
            self.matrix.show_network(result, self.session.cell_index(result))
            self._show_firing(self.workspace.clock.time_s)

    def _describe(self, result: Analysis, wanted: links.EdgeFilter, shows_links: bool) -> None:
        """Beside the links between cells, the findings on bursts and modules are folded away."""
        network, edges = links.network_of(result), links.select_edges(result, wanted)
        if self._counted[::2] != (result, shows_links):
            findings, verdict = findings_of(result), result.verdict
            self.headline.say(findings.headline)
            hidden = findings.details if shows_links else _many_arrows(result, findings.details)
            self.findings.say_as_list(line for line in findings.details if line not in hidden)
            self.verdict.say_as_list((verdict.lines if verdict else ()) + hidden)
            self.legend.show_network(result)
            self.false_links.say(network.false_links_statement)
            self.limits.say(*failures(result), _doubts(result))
            groups = result.groups
            self.use_groups.visible = bool(groups and groups.cell_names != result.cells.modules)
            self._doubts.setVisible(shows_links)
            self._links.setVisible(shows_links)
        self._counted = result, wanted, shows_links
        self.shown.say(links.shown_sentence(result, edges, wanted))
        self.shown.setToolTip(tooltip(" ".join([self.shown.text(), *links.two_way_note(edges)])))

    def _use_groups(self) -> None:
        session, result = self.session, self.session.result
        assert result is not None and result.groups is not None
        rule = ModuleRule(
            "groups", groups=dict(zip(result.ids, result.groups.cell_names, strict=True))
        )
        session.set(module_rule=rule, settings=session.settings.updated(bands=None))
        self.regrouped.emit()

    def _pick_pair(self, source: int, target: int) -> None:
        result = self.session.result
        assert result is not None
        pair = result.ids[source], result.ids[target]
        selection = pair[:1] if pair[0] in self.session.indices_in(result) else ()
        link = pair if source != target else None
        self.session.set(selection=selection, link=link, module_link=None)

    def _show_firing(self, time_s: float) -> None:
        if self.matrix.isVisible() and self.session.result is not None:
            self.matrix.show_firing(self.workspace.network.firing(time_s))


class FilterPanel(SessionPanel):
    """Which links are drawn."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._result: Analysis | None = None
        counts = [(f"the strongest {count:,}", count) for count in _COUNTS]
        self.strongest = Choice(
            "Links", [*counts, ("all", None)], "Of those that pass the filters."
        )
        self.strongest.changed.connect(lambda count: self._narrow(strongest=count))
        self.sign = Choice("Sign", _SIGNS, "The sign of the coupling.")
        self.sign.changed.connect(lambda sign: self._narrow(sign=sign))
        self.module = Choice("Modules", tip="Within or between modules, or with an end in one.")
        self.module.changed.connect(self._choose_module)
        self.sliders: dict[str, Any] = {}
        self._labels: dict[str, QLabel] = {}
        sliders = QWidget()
        sliders.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        layout = QFormLayout(sliders)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(SPACING)
        for name, (label, tip) in _SLIDERS.items():
            self.sliders[name] = slider = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
            slider.setRange(0, 1)
            slider.setToolTip(tooltip(tip))
            slider.valueChanged.connect(lambda value, name=name: self._slide(name, value))
            for part in slider.findChildren(QWidget):
                PassOn(part)
            self._labels[name] = QLabel(label)
            self._labels[name].setMinimumWidth(LABEL_WIDTH)
            layout.addRow(self._labels[name], slider)
        self.add(labelled(self.strongest, self.sign, self.module), sliders)

    def update_controls(self) -> None:
        if (result := self.session.result) is not self._result:
            self._result = result
            if result is not None:
                self._fit_to(result)
        wanted = self.session.edge_filter
        self.strongest.show_value(wanted.strongest)
        self.sign.show_value(wanted.sign)
        self.module.show_value(wanted.module or wanted.within_modules)
        for name, slider in self.sliders.items():
            if slider.value() != (value := min(getattr(wanted, name), slider.maximum())):
                with signals_blocked(slider):
                    slider.setValue(value)

    def _fit_to(self, result: Analysis) -> None:
        """Give the controls this network's ranges, and drop the filters that no longer apply."""
        network, names = links.network_of(result), module_names(result.cells.modules)
        edges = links.select_edges(result, links.EdgeFilter(strongest=None))
        lengths = edges.lengths[np.isfinite(edges.lengths)]
        longest = math.ceil(lengths.max(initial=1))
        tops = {
            "min_strength": edges.top_strength or 1.0,
            "min_length": longest,
            "max_length": longest,
        }
        for name, top in tops.items():
            with signals_blocked(slider := self.sliders[name]):
                slider.setDecimals(max(0, 2 - math.floor(math.log10(top))))
                slider.setRange(0, top)
                slider.setSingleStep(top / 100)
                slider.setPageStep(top / 10)
        for name in ("min_length", "max_length"):
            self._labels[name].setText(f"{_SLIDERS[name][0]} ({links.length_unit(result)})")
            for part in (self._labels[name], self.sliders[name]):
                part.setVisible(bool(len(lengths)))
        modules = [("all", None), ("within one", True), ("between two", False)]
        self.module.offer([*modules, *((f"to or from {name}", name) for name in names)])
        self.module.visible, self.sign.visible = bool(names), has_signs(network)
        wanted = self.session.edge_filter
        if not names or (wanted.module is not None and wanted.module not in names):
            wanted = replace(wanted, module=None, within_modules=None)
        if not has_signs(network):
            wanted = replace(wanted, sign=0)
        if wanted != self.session.edge_filter:
            self.session.set(edge_filter=wanted)

    def _choose_module(self, choice: str | bool | None) -> None:
        named = isinstance(choice, str)
        self._narrow(module=choice if named else None, within_modules=None if named else choice)

    def _slide(self, name: str, value: float) -> None:
        unlimited = name == "max_length" and value >= self.sliders[name].maximum()
        self._narrow(**{name: math.inf if unlimited else float(f"{value:.3g}")})

    def _narrow(self, **terms: Any) -> None:
        self.session.set(edge_filter=replace(self.session.edge_filter, **terms))


class CellPanel(SessionPanel):
    """All about the selected cell."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.about, self.links = Text(), QLabel()
        self.links.setTextFormat(Qt.TextFormat.RichText)
        self.links.setWordWrap(True)
        self.links.setMinimumWidth(1)
        self.links.setToolTip("Click a cell's id to see the evidence for that link.")
        self.links.linkActivated.connect(self._select_link)
        tip = "Leave it out when you infer again, or take it back."
        toggle, none = workspace.curation.toggle_rejected, self._no_selection
        self.reject = self.button("Reject (Q)", tip, toggle, none, waits=False)
        tip = "Select no cell, as a click beside the cells does."
        self.show_all = self.button("Show all links", tip, self.session.select, none, waits=False)
        self.add(row(self.reject, self.show_all), self.about, self.links)

    def update_plots(self) -> None:
        session, result = self.session, self.session.result
        index = session.cell_index(result)
        self.reject.text = "Keep (Q)" if session.cell in session.excluded else "Reject (Q)"
        self.links.setVisible(index is not None)
        if result is not None and index is not None:
            self.about.say(*_about(result, index))
            self.links.setText(_partners(result, index, self.palette().windowText().color().name()))
        elif session.cell is not None:
            self.about.say(f"{session.noun.capitalize()} {session.cell} is not in this network.")
        else:
            self.about.say(f"Click a {session.noun} or a link on the image.")

    def _no_selection(self) -> str:
        return "" if self.session.selection else "Select a cell first."

    def _select_link(self, address: str) -> None:
        result = self.session.result
        assert result is not None
        source, target = (result.ids[int(index)] for index in address.split("-"))
        self.session.set(link=(source, target), module_link=None)


def _many_arrows(result: Analysis, lines: tuple[str, ...]) -> tuple[str, ...]:
    """Of these lines, those on single links between modules, where there are too many to read."""
    wiring = result.module_wiring
    if wiring is None or wiring.links.sum() <= _MAX_ARROW_LINES:
        return ()
    on_arrows = {module_link_sentence(wiring, *ends) for ends in module_links(wiring)}
    return tuple(line for line in lines if line in on_arrows)


def _about(result: Analysis, index: int) -> list[str]:
    network, modules = links.network_of(result), result.cells.modules
    name, kind = f"{result.cells.noun.capitalize()} {result.ids[index]}", network.type_names[index]
    reason = network.type_reasons[index] if network.type_reasons else ""
    if (given := result.cells.given_types) is not None and given[index]:
        name += f": {TYPE_NAMES[given[index]]} (given)"
    elif result.empty[index]:
        name += f": empty. {reason}"
    elif reason:
        name += f": {kind}. {reason}"
    elif has_types(network):
        name += f": {kind} (probability of excitatory {network.p_excitatory[index]:.2f})"
    events = len(cell_event_times(result, index))
    facts = [f"{counted(events, 'event')} ({60 * events / result.duration_s:.1f} a minute)"]
    if modules and modules[index]:
        facts.append(f"module {modules[index]}")
    if result.shared_light is not None:
        facts.append(f"{result.shared_light[index]:.0%} shared light")
    return [name, ", ".join(facts)]


def _partners(result: Analysis, cell: int, color: str) -> str:
    """As many as its in-degree and out-degree; "?" marks a link of unknown direction."""
    network, lines = links.network_of(result), []
    for title, find in (("Inputs", inputs_of), ("Outputs", outputs_of)):
        partners, names = find(network, cell), []
        for place, other in enumerate(partners.cells[:_MAX_NAMED].tolist()):
            source, target = (other, cell) if find is inputs_of else (cell, other)
            delay_s = 0 if network.delays_s is None else network.delays_s[target, source]
            delay = f",&nbsp;{1000 * delay_s:.2g}&nbsp;ms" if 0 < delay_s < 0.1 else ""
            delay = f",&nbsp;{1000 * delay_s:.0f}&nbsp;ms" if delay_s >= 0.1 else delay
            name = html.escape(result.ids[other]) + ("" if partners.directed[place] else "?")
            anchor = f'<a href="{source}-{target}" style="color: {color}">{name}</a>'
            names.append(f"{anchor}&nbsp;({partners.couplings[place]:+.2g}{delay})")
        if len(partners) > _MAX_NAMED:
            names.append(f"and {len(partners) - _MAX_NAMED} more")
        unknown = "" if partners.directed.all() else " (?)"
        lines += [f"<b>{title}:</b> {partners}{unknown}", ", ".join(names)]
    return "<br>".join(filter(None, lines))


def _doubts(result: Analysis) -> str:
    verdict, network = result.verdict, links.network_of(result)
    if verdict is None:
        return ""
    if not network.links.any():
        return "That is no proof that there are none."
    supported = {"directions": verdict.supports_directions, "cell types": verdict.supports_types}
    doubtful = " and ".join(name for name, fine in supported.items() if not fine)
    return doubtful and f"Weak evidence of {doubtful}."
