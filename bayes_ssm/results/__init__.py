"""What a fit returns: summaries, components, forecasts, plots and the stored format."""
