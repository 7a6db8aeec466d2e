"""A MkDocs hook that runs each example of the gallery, and shows the figure that it ends in."""

import base64
import re
import tempfile
from contextlib import chdir
from pathlib import Path


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri != "gallery.md":
        return markdown
    return re.sub(r"(?ms)^```python\n(.*?)^```", with_figure, markdown)


def with_figure(block):
    """Each example runs in an empty folder, and must leave a PNG: the last file that it names."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(block[1], {})
        picture = Path(re.findall(r"[\w/]+\.png", block[1])[-1])
        encoded = base64.b64encode(picture.read_bytes()).decode()
    return f'{block[0]}\n\n<img alt="{picture.stem}" src="data:image/png;base64,{encoded}">'
