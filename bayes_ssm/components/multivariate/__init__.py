"""Components that span several series."""
