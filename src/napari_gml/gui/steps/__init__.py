"""The panels of the dock, a file for each heading, tab or part of one.

1. `load`
2. `rois`, with `modules`
3. `traces`, `cells` with `known_types`, and `activity`
4. `infer`, `results` with `scenes`, `check` and `summary`
5. `export`

Compare holds `experiment`, and `compare` with `windows`. `shortcut` runs steps 2 to 4 in turn.
"""
