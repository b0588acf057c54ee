"""Series made from several assets: a leader's later returns, and the returns of positions on common days."""
