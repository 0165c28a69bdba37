"""Read and write files that hold a parity-check matrix, which is the input to all three steps of the method.

A file is recognised by its content, never by its extension. docs/formats.md lists the formats. `detect.read` is the
entry point. For a text file, `text` or `literals` first makes a `Table` of whole numbers. The reader of each format
then returns every `Reading` (interpretation) of that table that accounts for all of it, and the file is accepted if
exactly one remains.
"""
