"""Reading and writing: result records, checkpoints, tables, pictures and other programs' files."""
