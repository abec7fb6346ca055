"""The leaderboard, built from result files alone."""
