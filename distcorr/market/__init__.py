"""Market data: discount curves, schedules, the portfolio with its hazard curves, and correlation matrices."""
