"""CSV, TSV and other delimited text. Arrow and the csv module parse; this package finds out how."""
