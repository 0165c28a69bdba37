"""Matrix files, recognised by their content. docs/formats.md lists them."""
