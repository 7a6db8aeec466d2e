"""A file for each format. Each takes a file through the steps that it needs, in their order.

`plain` and `long` read any sheet, and `arrays` any file of variables; the others know one
program's output. `sheets` serves the readers that start from a sheet, and `unread`
recognises the exports that cannot be read, to refuse them by name.
"""
