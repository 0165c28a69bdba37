"""Read and write files that hold a parity-check matrix.

A file is recognised by its content, never by its extension. docs/formats.md lists the formats, and `detect.read` is the
entry point. The module `text` or `literals` first turns a text file into a `Table` of whole numbers. The reader of each
format then returns every interpretation (`Reading`) that accounts for the whole table, and the file is accepted if
exactly one remains.
"""
