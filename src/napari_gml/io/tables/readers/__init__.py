"""A file for each format. Each takes a file through the steps that it needs, in their order.

`plain` and `long` read any sheet, and `arrays` any file of variables; the others know one
program's output. `sheets` makes the `Format` of a reader that starts from a sheet, and `unread`
recognises the exports that cannot be read, to refuse them by name.
"""
