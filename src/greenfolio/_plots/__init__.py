"""Pictures of labelled tables. Importing any module here imports matplotlib."""
