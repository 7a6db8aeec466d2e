"""What is written for a user to keep.

`folders` says what each command puts in a folder, and `tables` which tables an analysis has. `html`
is the report of one recording, with its `methods_paragraph`; `experiment` is that of a batch.
`templates` loads the .jinja file of each.
"""
