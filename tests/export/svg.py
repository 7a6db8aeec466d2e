"""Reading back what a figure draws, from its SVG. Coordinates are (x, y) in points."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
from PIL import Image

from napari_gml.figures.paper import figure_bytes


class Svg:
    def __init__(self, figure):
        self.root = ElementTree.fromstring(figure_bytes(figure, "svg"))
        self.width = float(self.root.get("width").removesuffix("pt"))
        self.height = float(self.root.get("height").removesuffix("pt"))
        self.texts = [text.text for text in self.root.findall(".//{*}text")]

    def find(self, name):
        return self.root.find(f".//*[@id='{name}']")

    def words(self, name):
        return " ".join(text.text for text in self.find(name).findall(".//{*}text"))

    def markers(self, name):
        uses = self.find(name).findall(".//{*}use")
        return np.array([[float(use.get("x")), float(use.get("y"))] for use in uses])

    def paths(self, name):
        """The vertices and the style of each path in a group."""
        return [
            (numbers(path.get("d")).reshape(-1, 2), style(path))
            for path in self.find(name).findall("{*}path")
        ]

    def pixels(self, name):
        """An embedded image as RGB, with its first row at the top."""
        data = self.find(name).get("{http://www.w3.org/1999/xlink}href").split(",")[1]
        with Image.open(io.BytesIO(base64.b64decode(data))) as image:
            pixels = np.asarray(image.convert("RGB"))
        return pixels if numbers(self.find(name).get("transform"))[3] > 0 else pixels[::-1]

    def on_image(self, points):
        """Points of the page as (y, x) on the embedded image, whose pixel centres are whole."""
        scale_x, _, _, scale_y, left, top = numbers(self.find("image").get("transform"))
        assert scale_y > 0
        return ((points - [left, top]) / [scale_x, scale_y] - 0.5)[:, ::-1]


def numbers(text):
    return np.array(re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text), float)


def style(element):
    return dict(part.strip().split(": ") for part in element.get("style").split(";"))
