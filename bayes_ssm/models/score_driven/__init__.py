"""`ScoreDriven`: components that are driven by the score of each observation."""
