"""The pages of a backtest, of an intervention's effect and of a run over many series."""
