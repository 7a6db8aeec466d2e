"""Remake the tables of settings at the end of docs/cli.md: python docs/make_settings.py"""

from pathlib import Path

from napari_gml.settings import all_options

PAGE = Path(__file__).with_name("cli.md")
MARK = "<!-- made by docs/make_settings.py -->\n"


def row(item):
    flag = f"`{item.flag}`" + (f" ({item.unit})" if item.unit else "")
    default = f"{item.default:g}" if isinstance(item.default, float) else item.default
    if item.choices:
        values = ", ".join(f"**{name}**" if name == default else name for name in item.choices)
    else:
        values = "" if item.kind is bool or default in (None, "") else f"**{default}**"
    return f"|{flag}|{values}|{item.help.replace('|', '&#124;')}|"


def remade():
    lines = []
    for group, items in all_options().items():
        title = "ROIs" if group == "rois" else group.capitalize()
        lines += ["", f"### {title}", "", "|Flag|Values (**default**)|Meaning|", "|---|---|---|"]
        lines += map(row, items)
    return PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(remade(), encoding="utf-8", newline="\n")
