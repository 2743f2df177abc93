"""Series and calendars, file reading and the bundled data sets."""
