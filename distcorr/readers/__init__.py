"""Users' files as labelled tables: one shared reader (`grid`, `table`) under a thin one for each kind of file."""
