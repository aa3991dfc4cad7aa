"""Reports that can be sent on: one set of sections, written as HTML or as a workbook."""
