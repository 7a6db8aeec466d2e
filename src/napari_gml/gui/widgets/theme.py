"""The dock's look, in the colours of napari's current theme."""

from dataclasses import dataclass

from napari.utils.theme import get_system_theme, get_theme


@dataclass(frozen=True)
class Colors:
    """As "#rrggbb". Those for text read on both the background and a panel."""

    background: str
    panel: str
    text: str
    accent: str
    dark: bool

    @property
    def muted(self) -> str:
        return "#b4b9c0" if self.dark else "#55585e"

    @property
    def selected(self) -> str:
        return "#4fe3e8" if self.dark else "#005f8a"

    @property
    def warning(self) -> str:
        return "#f0c24b" if self.dark else "#7d4e00"

    @property
    def error(self) -> str:
        return "#ff9a90" if self.dark else "#a3150d"


def colors_of(theme_id: str) -> Colors:
    """The colours for one of napari's themes, such as "dark"."""
    theme = get_theme(get_system_theme() if theme_id == "system" else theme_id)
    names = theme.background, theme.foreground, theme.text, theme.current
    background, panel, text, accent = (color.as_hex() for color in names)
    return Colors(background, panel, text, accent, sum(theme.background.as_rgb_tuple()[:3]) < 384)


def style_sheet(colors: Colors) -> str:
    """Qt's style sheet for a dock. Widgets choose their look by a ``tone`` or ``role``."""
    return f"""
    QLabel[tone="lead"] {{ font-weight: bold; }}
    QLabel[tone="hint"] {{ color: {colors.muted}; }}
    QLabel[tone="warning"] {{ color: {colors.warning}; }}
    QLabel[tone="error"] {{ color: {colors.error}; border: 1px solid {colors.error}; padding: 4px }}
    QLabel[role="heading"] {{ font-weight: bold; padding-top: 4px; }}
    QLabel[role="status"] {{ background: transparent; color: {colors.muted}; }}
    QLabel[role="status"][attention="true"] {{ color: {colors.warning}; }}
    QPushButton[role="fold"] {{ background: transparent; padding: 2px 0; }}
    QPushButton[role="step"] {{
        text-align: left; font-weight: bold; padding: 4px 6px; background: {colors.panel};
        border-left: 3px solid {colors.panel};
    }}
    QPushButton[role="step"]:checked, QPushButton[role="step"]:hover {{
        border-left: 3px solid {colors.accent};
    }}
    QPushButton[role="main"]:enabled {{ background: {colors.accent}; font-weight: bold; }}
    QProgressBar::chunk {{ background: {colors.accent}; }}
    QTableView {{ background: {colors.background}; }}
    QTableView::item:selected {{ background: {colors.accent}; }}
    QTableView QLineEdit {{ padding: 0; }}
    QLineEdit {{ min-height: 17px; }}
    """
