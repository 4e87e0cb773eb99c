"""From predictions to a leaderboard: truth, scores and ranking, kept in a backtest's folder."""
