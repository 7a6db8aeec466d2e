"""The controls that the steps are built from.

`step` is the base of all panels. `controls`, `form` and `sheet` take input, and `displays` shows
results. `dialogs` asks questions, `status` is the dock's head and foot, and `theme` its colours.
"""
