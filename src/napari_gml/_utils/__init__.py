"""Array aliases, threads, progress and text helpers."""
