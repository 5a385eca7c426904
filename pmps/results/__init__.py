"""What users get back. Each kind is one file, with its fields, table, plot and file layout."""
