"""What the numbers say once they are read: splits and dividends, filled days, and doubts about their kind."""
