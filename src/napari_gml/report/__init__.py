"""Measures, the methods paragraph, the HTML page and folders of results."""
