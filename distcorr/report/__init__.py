"""Results for people: tables, exports, plots, the HTML page and the comparison of two runs."""
