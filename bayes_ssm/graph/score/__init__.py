"""The score-driven `ScoreDriven`."""
